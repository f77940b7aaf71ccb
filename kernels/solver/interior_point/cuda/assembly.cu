#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/dense/cuda/reflections.cuh"
#include "kernels/solver/interior_point/cuda/assembly.cuh"
#include "kernels/solver/interior_point/kkt_columns.hpp"
#include "kernels/solver/interior_point/kkt_rows.hpp"

namespace deepcgs::detail {
namespace {

/// cuBLAS has no batched SYRK, so the triangle is covered by GEMMs this wide. Narrower ones would
/// waste less above the diagonal, but read the vectors more often.
constexpr int kStripWidth = 64;
/// The number of vectors that one block writes.
constexpr int kVectorsEach = 32;

/// Instances whose scaled vectors lie side by side, each padded with zero vectors to `length`.
struct Chunk {
  int first;
  int length;
  double* vectors;
  Offset stride;
  double* panels;
  Offset panel_stride;

  __device__ int place() const { return first + static_cast<int>(blockIdx.x); }
  __device__ double* own_vectors() const { return vectors + blockIdx.x * stride; }
};

Offset vectors_size(const Shape& shape) {
  return Offset{padded(shape.kkt_order())} * padded(shape.row_form ? shape.columns : shape.rows);
}

Offset panel_size(const Shape& shape) {
  return Offset{padded(shape.kkt_order()) + 1} * kReflectionPanel;
}

__device__ OuterProducts outer_products_of(const Instance& in) {
  return in.shape.row_form ? RowForm::outer_products(in) : ColumnForm::outer_products(in);
}

/// Entries i and i + 1 of a vector.
__device__ Pack<double> scaled_entries(const OuterProducts& products, int vector, int i) {
  Pack<double> sum{};
  if (vector >= products.count) return sum;
  const int j = products.picks[vector];
  const double* source = products.source + j * products.leading_dimension + i;
  sum = Pack<double>::load(source);
  for (int k = 1; k <= products.bandwidth && j + k < products.mix_length; ++k) {
    sum.add(products.mix[Offset{k - 1} * products.mix_length + j],
            Pack<double>::load(source + k * products.leading_dimension));
  }
  const double root = products.root[j];
  return {{root * sum.at[0], root * sum.at[1]}};
}

/// Writes V, with the vectors as its columns.
__global__ void __launch_bounds__(kMaxTeam)
    write_vectors(const __grid_constant__ DeviceBatchView view, Chunk chunk) {
  const OuterProducts products = outer_products_of(view.instance(chunk.place()));
  const int height = view.kkt_leading_dimension();
  const int first = static_cast<int>(blockIdx.y) * kVectorsEach;
  for (const int pair :
       BlockTeam::indices(smaller(kVectorsEach, chunk.length - first) * height / 2)) {
    const int vector = first + 2 * pair / height;
    const int i = 2 * pair % height;
    scaled_entries(products, vector, i).store(chunk.own_vectors() + Offset{vector} * height + i);
  }
}

/// Writes Vᵀ through a tile in shared memory, so that both the reads and the writes are coalesced.
__global__ void __launch_bounds__(kMaxTeam)
    write_vectors_transposed(const __grid_constant__ DeviceBatchView view, Chunk chunk) {
  constexpr int kSide = kVectorsEach;
  __shared__ double tile[kSide][kSide + 1];
  const OuterProducts products = outer_products_of(view.instance(chunk.place()));
  const int height = view.kkt_leading_dimension();
  const int first = static_cast<int>(blockIdx.y) * kSide;
  for (int top = 0; top < height; top += kSide) {
    for (const int pair : BlockTeam::indices(kSide * kSide / 2)) {
      const int vector = 2 * pair / kSide;
      const int i = 2 * pair % kSide;
      if (top + i >= height) continue;
      const Pack<double> entries = scaled_entries(products, first + vector, top + i);
      tile[i][vector] = entries.at[0];
      tile[i + 1][vector] = entries.at[1];
    }
    __syncthreads();
    for (const int entry : BlockTeam::indices(smaller(kSide, height - top) * kSide)) {
      const int vector = first + entry % kSide;
      if (vector < chunk.length)
        chunk.own_vectors()[Offset{top + entry / kSide} * chunk.length + vector] =
            tile[entry / kSide][entry % kSide];
    }
    __syncthreads();
  }
}

__global__ void __launch_bounds__(kReflectionTeam, 1)
    reflect_panel(const __grid_constant__ DeviceBatchView view, Chunk chunk, int first,
                  bool within) {
  const Instance in = view.instance(chunk.place());
  if (in.progress->rejected) return;
  const int order = in.shape.kkt_order();
  double* own = chunk.panels + blockIdx.x * chunk.panel_stride;
  const ReflectionPanel panel{in.kkt,
                              order,
                              first,
                              smaller(kReflectionPanel, order - first),
                              chunk.own_vectors(),
                              chunk.length,
                              own + kReflectionPanel,
                              own};
  if (within) return panel.reflect_within();
  panel.reflect_below();
}

/// Matrices at equal strides.
struct Operand {
  double* data;
  int leading_dimension;
  Offset stride;
  cublasOperation_t operation = CUBLAS_OP_N;
};

void multiply_all(const Device& device, int count, int m, int n, int k, double alpha, Operand a,
                  Operand b, double beta, Operand c) {
  call<cublasDgemmStridedBatched>(device.blas(), a.operation, b.operation, m, n, k, &alpha, a.data,
                                  a.leading_dimension, a.stride, b.data, b.leading_dimension,
                                  b.stride, &beta, c.data, c.leading_dimension, c.stride, count);
}

/// Calls work(chunk, its number of instances, the grid that writes its vectors) on chunks of nearly
/// equal size.
template <class Work>
void for_each_chunk(Chunk chunk, int most, std::span<const ActiveInstance> instances,
                    const Work& work) {
  for (int left = static_cast<int>(instances.size()); left > 0;) {
    const int chunks = (left + most - 1) / most;
    const int count = (left + chunks - 1) / chunks;
    left -= count;
    chunk.length = padded(instances[instances.size() - left - 1].vectors);
    if (chunk.length > 0)
      work(chunk, count, dim3(count, (chunk.length + kVectorsEach - 1) / kVectorsEach));
    chunk.first += count;
  }
}

}  // namespace

std::size_t Assembly::bytes_each(const Shape& shape) {
  return sizeof(double) * (vectors_size(shape) + panel_size(shape));
}

Assembly::Assembly(Memory& memory, const Device& device, const Shape& shape, int chunk)
    : device_(&device),
      chunk_(chunk),
      vectors_(memory, chunk * vectors_size(shape)),
      panels_(memory, chunk * panel_size(shape)) {}

void Assembly::add_outer_products(const DeviceBatchView& view, int first,
                                  std::span<const ActiveInstance> instances) const {
  const int order = view.batch.shape.kkt_order();
  const int height = view.kkt_leading_dimension();
  const Chunk whole{first, 0, vectors_.data(), vectors_size(view.batch.shape), nullptr, 0};
  for_each_chunk(whole, chunk_, instances, [&](const Chunk& chunk, int count, dim3 grid) {
    device_->launch<write_vectors>(grid, kMaxTeam, view, chunk);
    double* kkt = view.kkt + chunk.first * view.kkt_size();
    for (int j = 0; j < order; j += kStripWidth) {
      multiply_all(*device_, count, order - j, smaller(kStripWidth, order - j), chunk.length, 1,
                   {chunk.vectors + j, height, chunk.stride},
                   {chunk.vectors + j, height, chunk.stride, CUBLAS_OP_T}, 1,
                   {kkt + Offset{j} * (height + 1), height, view.kkt_size()});
    }
  });
}

void Assembly::fold_in_outer_products(const DeviceBatchView& view, int first,
                                      std::span<const ActiveInstance> instances) const {
  const Shape& shape = view.batch.shape;
  const int order = shape.kkt_order();
  const int height = view.kkt_leading_dimension();
  const Chunk whole{
      first, 0, vectors_.data(), vectors_size(shape), panels_.data(), panel_size(shape)};
  for_each_chunk(whole, chunk_, instances, [&](const Chunk& chunk, int count, dim3 grid) {
    device_->launch<write_vectors_transposed>(grid, kMaxTeam, view, chunk);
    const int length = chunk.length;
    double* products = chunk.panels + kReflectionPanel;
    for (int j = 0; j < order; j += kReflectionPanel) {
      device_->launch<reflect_panel>(dim3(count), kReflectionTeam, view, chunk, j, true);
      const int below = order - j - kReflectionPanel;
      if (below <= 0) break;
      double* panel = chunk.vectors + Offset{j} * length;
      multiply_all(*device_, count, order - j, kReflectionPanel, length, 1,
                   {panel, length, chunk.stride, CUBLAS_OP_T}, {panel, length, chunk.stride}, 0,
                   {products, height, chunk.panel_stride});
      device_->launch<reflect_panel>(dim3(count), kReflectionTeam, view, chunk, j, false);
      multiply_all(*device_, count, length, below, kReflectionPanel, -1,
                   {panel, length, chunk.stride},
                   {products + kReflectionPanel, height, chunk.panel_stride, CUBLAS_OP_T}, 1,
                   {panel + Offset{kReflectionPanel} * length, length, chunk.stride});
    }
  });
}

}  // namespace deepcgs::detail
