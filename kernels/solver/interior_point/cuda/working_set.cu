#include <type_traits>

#include "kernels/solver/interior_point/cuda/single_factor.cuh"
#include "kernels/solver/interior_point/cuda/working_set.cuh"

namespace deepcgs::detail {
namespace {

/// A block sums a square tile, of which each warp takes a quarter, and each thread 4 × 8 entries.
constexpr int kTile = 64;
constexpr int kWarpTile = 32;
constexpr int kOwnRows = 4;
constexpr int kOwnColumns = 8;
/// The number of vectors that pass through shared memory at a time.
constexpr int kDepth = GramView::kMostSingleBandwidth;
static_assert(kMaxTeam == 2 * kTile);

/// What a warp sums of its tile. The rest is above the diagonal, or below the last row.
enum class Part { whole, lower, first_rows };

/// The vectors whose outer products are summed. In double precision they are the columns in the
/// working set. In single precision they are whitened, and are preceded by the columns of T
/// L⁻ᵀD^(−1/2), whose outer products sum to T·H⁻¹Tᵀ for H = L D Lᵀ. Each of these extra vectors is
/// a column of T, minus multiples of the vectors just before it.
template <class Real>
class Vectors {
 public:
  static constexpr bool kSingle = sizeof(Real) == sizeof(float);

  __device__ explicit Vectors(const Instance& in)
      : in_(in), row_vectors_(kSingle ? in.rows() - in.gram->targets : 0) {}
  __device__ int count() const { return row_vectors_ + in_.progress->vectors; }

  /// Writes entry i of kDepth vectors, from `first` on, over those of the previous call. A barrier
  /// precedes the writes.
  __device__ void write(int first, int i, Real* entries) const {
    __shared__ int columns[kDepth];
    __shared__ Real roots[kDepth];
    __shared__ Real mixes[kDepth][kDepth];
    if (const int k = BlockTeam::rank(); k < kDepth)
      describe(first + k, columns[k], roots[k], mixes[k]);
    __syncthreads();
    const Real* source = matrix() + smaller(i, in_.rows() - 1);
    for (int k = 0; k < kDepth; ++k)
      entries[k * kTile] = next(source[Offset{columns[k]} * padded(in_.rows())] * roots[k],
                                first + k, mixes[k], entries);
  }

 private:
  __device__ const Real* matrix() const {
    if constexpr (kSingle) {
      return in_.gram->whitened;
    } else {
      return in_.matrix.a;
    }
  }

  __device__ int reach(int vector) const {
    return kSingle && vector < row_vectors_ ? smaller(in_.shape.bandwidth, vector) : 0;
  }

  __device__ void describe(int vector, int& column, Real& root, Real* mix) const {
    column = 0;
    root = 0;
    if (kSingle && vector < row_vectors_) {
      const auto pivot_root = [&](int i) { return sqrtf(static_cast<float>(in_[kPivot][i])); };
      column = in_.gram->targets + vector;
      root = 1 / pivot_root(column);
      for (int back = 1; back <= reach(vector); ++back)
        mix[back - 1] =
            root * static_cast<Real>(in_.factor(back)[column - back]) * pivot_root(column - back);
    } else if (vector < count()) {
      const int picked = in_.picks[vector - row_vectors_];
      column = (kSingle ? in_.rows() : 0) + picked;
      root = static_cast<Real>(in_[kRoot][in_.rows() + picked]);
    }
  }

  __device__ Real next(Real entry, int vector, const Real* mix, const Real* entries) const {
    for (int back = 1; back <= reach(vector); ++back)
      entry -= mix[back - 1] * entries[(vector - back) % kDepth * kTile];
    return entry;
  }

  const Instance& in_;
  int row_vectors_;
};

/// Stores an entry, after adding level · A Aᵀ and, in double precision, the base that Linearise has
/// written.
__device__ void store_entry(const Instance& in, int i, int j, double sum) {
  sum += in.progress->level * in.gram->gram[Triangle::packed_index(i, j)];
  if (j >= in[kBaseStart][i]) sum += in.kkt(i, j);
  in.kkt(i, j) = i == j ? (1 + in.progress->shift) * sum : sum;
}

__device__ void store_entry(const Instance& in, int i, int j, float sum) {
  SingleFactor(in).store(i, j,
                         sum + static_cast<float>(in.progress->level) *
                                   in.gram->whitened_gram[Triangle::packed_index(i, j)]);
}

/// The grid's x is the instance, and its y counts the tiles of the lower triangle by rows.
template <class Real>
__global__ void __launch_bounds__(kMaxTeam, 3)
    assemble_working_set(const __grid_constant__ DeviceBatchView view, int first_place) {
  using Entries = Pack<Real>;
  constexpr int kSize = Entries::kSize;
  constexpr int kRowLanes = kWarpTile / kOwnRows;
  __shared__ Entries panels[2][kDepth][kTile / kSize];
  const Instance in = view.instance(first_place + static_cast<int>(blockIdx.x));
  int top = 0;
  int left = static_cast<int>(blockIdx.y) * kTile;
  for (; left > top; left -= top) top += kTile;

  // Neighbouring lanes take neighbouring packs of rows, so that their loads and stores coalesce.
  const int rank = BlockTeam::rank();
  const int warp_row = rank / kWarpTile % 2 * kWarpTile;
  const int warp_column = rank / kTile * kWarpTile;
  const auto row = [&](int r) {
    return warp_row + (r / kSize * kRowLanes + rank % kRowLanes) * kSize + r % kSize;
  };
  // A thread's columns are split in the same way, so that a warp can skip a corner of its tile.
  constexpr int kRun = kOwnColumns * kSize / kOwnRows;
  const auto column = [&](int c) {
    return warp_column +
           (c / kRun * (kWarpTile / kOwnColumns) + rank % kWarpTile / kRowLanes) * kRun + c % kRun;
  };
  const bool needed = top + warp_row < in.rows() && left + warp_column <= top + warp_row;

  const Part part = top + warp_row + kRowLanes * kSize >= in.rows() ? Part::first_rows
                    : left + warp_column == top + warp_row          ? Part::lower
                                                                    : Part::whole;

  Real sums[kOwnColumns][kOwnRows] = {};
  const auto add_products = [&]<Part kPart>(std::integral_constant<Part, kPart>, int depth) {
    constexpr int kRows = kPart == Part::first_rows ? kSize : kOwnRows;
    // The number of rows that are skipped in the columns from kRun on.
    constexpr int kLeftOut = kPart == Part::lower ? kSize : 0;
    note_multiply_adds<Real>(depth * (kRows * kOwnColumns - kLeftOut * (kOwnColumns - kRun)));
    for (int k = 0; k < depth; ++k) {
      Entries rows[kRows / kSize];
      Entries columns[kOwnColumns / kSize];
      for (int r = 0; r < kRows; r += kSize) rows[r / kSize] = panels[0][k][row(r) / kSize];
      for (int c = 0; c < kOwnColumns; c += kSize)
        columns[c / kSize] = panels[1][k][column(c) / kSize];
      DEEPCGS_UNROLL
      for (int c = 0; c < kOwnColumns; ++c) {
        DEEPCGS_UNROLL
        for (int r = c < kRun ? 0 : kLeftOut; r < kRows; ++r)
          sums[c][r] += rows[r / kSize].at[r % kSize] * columns[c / kSize].at[c % kSize];
      }
    }
  };
  const Vectors<Real> vectors(in);
  const int count = vectors.count();
  for (int first = 0; first < count; first += kDepth) {
    vectors.write(first, (rank < kTile ? top : left) + rank % kTile,
                  reinterpret_cast<Real*>(panels[rank / kTile]) + rank % kTile);
    __syncthreads();
    if (!needed) continue;
    const int depth = smaller(kDepth, count - first);
    if (part == Part::whole) add_products(std::integral_constant<Part, Part::whole>(), depth);
    if (part == Part::lower) add_products(std::integral_constant<Part, Part::lower>(), depth);
    if (part == Part::first_rows)
      add_products(std::integral_constant<Part, Part::first_rows>(), depth);
  }
  DEEPCGS_UNROLL
  for (int c = 0; c < kOwnColumns; ++c) {
    DEEPCGS_UNROLL
    for (int r = 0; r < kOwnRows; ++r) {
      const int i = top + row(r);
      const int j = left + column(c);
      if (i < in.rows() && j <= i) store_entry(in, i, j, sums[c][r]);
    }
  }
}

__global__ void __launch_bounds__(kMaxTeam, 3)
    finish_single_factor(const __grid_constant__ DeviceBatchView view) {
  const Instance in = view.instance(static_cast<int>(blockIdx.x));
  const bool usable = SingleFactor(in).finish(view.factor_info[blockIdx.x]);
  if (BlockTeam::leads()) in.progress->rejected = !usable;
}

}  // namespace

void assemble_working_sets(const Device& device, const DeviceBatchView& view, Factor factor,
                           int first, int count) {
  if (count == 0) return;
  const int tiles = (view.batch.shape.rows + kTile - 1) / kTile;
  const dim3 grid(count, tiles * (tiles + 1) / 2);
  if (factor == Factor::single)
    return device.launch<assemble_working_set<float>>(grid, kMaxTeam, view, first);
  device.launch<assemble_working_set<double>>(grid, kMaxTeam, view, first);
}

void finish_single_factors(const Device& device, const DeviceBatchView& view, int count) {
  device.launch<finish_single_factor>(dim3(count), kMaxTeam, view);
}

}  // namespace deepcgs::detail
