#include <cublas_v2.h>

#include <cstring>
#include <vector>

#include "tests/emulator/device.hpp"

struct cublasContext {  // NOLINT(readability-identifier-naming)
  cudaStream_t stream = nullptr;
};

namespace {

using emulator::require;

template <class Real>
struct Operand {
  const Real* data;
  long rows;
  long columns;
  long leading_dimension;

  void validate(const char* what) const {
    require(rows >= 0 && columns >= 0, "a size is negative");
    require(leading_dimension >= std::max(rows, 1L),
            "a leading dimension is below the stored rows");
    if (rows > 0 && columns > 0)
      emulator::require_device(data, sizeof(Real) * ((columns - 1) * leading_dimension + rows),
                               what);
  }

  /// Operands with the same leading dimension may interleave without sharing an entry.
  bool overlaps(const Operand& other) const {
    if (other.data < data) return other.overlaps(*this);
    const long distance = other.data - data;
    if (distance >= (columns - 1) * leading_dimension + rows) return false;
    const long row = distance % leading_dimension;
    return leading_dimension != other.leading_dimension || row < rows ||
           row + other.rows > leading_dimension;
  }
};

/// The products of kHeight rows with kWidth columns are summed in registers.
template <class Real>
struct Tile {
  using Vector [[gnu::vector_size(32)]] = Real;
  static constexpr long kHeight = 64 / sizeof(Real);
  static constexpr long kWidth = 4;
  Real sums[kWidth][kHeight];

  [[gnu::always_inline]] void sum(const Real* rows, const Real* columns, long depth) {
    Vector held[kWidth][2] = {};
    for (long k = 0; k < depth; ++k) {
      Vector upper;
      Vector lower;
      std::memcpy(&upper, rows + k * kHeight, sizeof(upper));
      std::memcpy(&lower, rows + k * kHeight + kHeight / 2, sizeof(lower));
      for (long j = 0; j < kWidth; ++j) {
        held[j][0] += upper * columns[k * kWidth + j];
        held[j][1] += lower * columns[k * kWidth + j];
      }
    }
    std::memcpy(sums, held, sizeof(sums));
  }
};

#ifdef __x86_64__
#define EMULATOR_CLONES __attribute__((target_clones("fma", "default")))
#else
#define EMULATOR_CLONES
#endif
EMULATOR_CLONES void sum_doubles(Tile<double>& tile, const double* rows, const double* columns,
                                 long depth) {
  tile.sum(rows, columns, depth);
}
EMULATOR_CLONES void sum_floats(Tile<float>& tile, const float* rows, const float* columns,
                                long depth) {
  tile.sum(rows, columns, depth);
}

/// Packs the operand's rows, or its columns, into panels of `size`. The terms of each sum are
/// rotated by `turn` places.
template <class Real>
std::vector<Real> pack(const Operand<Real>& operand, bool rows, long size, long turn) {
  const long count = rows ? operand.rows : operand.columns;
  const long depth = rows ? operand.columns : operand.rows;
  const long across = rows ? 1 : operand.leading_dimension;
  const long along = rows ? operand.leading_dimension : 1;
  std::vector<Real> panels((count + size - 1) / size * size * depth);
  for (long first = 0; first < count; first += size) {
    Real* to = panels.data() + first * depth;
    const long held = std::min(size, count - first);
    for (long k = 0; k < depth; ++k) {
      const Real* from = operand.data + first * across + (k + turn) % depth * along;
      for (long i = 0; i < held; ++i) to[k * size + i] = from[i * across];
    }
  }
  return panels;
}

/// If beta is zero, C is not read. cuBLAS picks its kernel from the sizes of the call, and the
/// kernel sets the order of the sums. To imitate that, the order here depends on n and on the
/// batch.
template <class Real>
void gemm(cublasOperation_t op_a, cublasOperation_t op_b, int m, int n, int k, const Real* alpha,
          const Real* a, int lda, const Real* b, int ldb, const Real* beta, Real* c, int ldc,
          int batch = 1) {
  emulator::require_host(alpha, "alpha");
  emulator::require_host(beta, "beta");
  const Operand<Real> left{a, op_a == CUBLAS_OP_N ? m : k, op_a == CUBLAS_OP_N ? k : m, lda};
  const Operand<Real> right{b, op_b == CUBLAS_OP_N ? k : n, op_b == CUBLAS_OP_N ? n : k, ldb};
  const Operand<Real> result{c, m, n, ldc};
  left.validate("GEMM's A");
  right.validate("GEMM's B");
  result.validate("GEMM's C");
  require(!result.overlaps(left) && !result.overlaps(right), "GEMM's output aliases an input");
  Tile<Real> tile{};
  const long turn = 7L * n + 13L * batch;
  const auto scale = static_cast<Real>(*alpha * emulator::faults().gemm_factor);
  const std::vector<Real> rows = pack(left, op_a == CUBLAS_OP_N, tile.kHeight, turn);
  const std::vector<Real> columns = pack(right, op_b != CUBLAS_OP_N, tile.kWidth, turn);
  for (long top = 0; top < m; top += tile.kHeight) {
    for (long first = 0; first < n; first += tile.kWidth) {
      if constexpr (sizeof(Real) == sizeof(double))
        sum_doubles(tile, rows.data() + top * k, columns.data() + first * k, k);
      else
        sum_floats(tile, rows.data() + top * k, columns.data() + first * k, k);
      for (long j = 0; j < std::min(tile.kWidth, n - first); ++j) {
        Real* own = c + top + (first + j) * ldc;
        for (long i = 0; i < std::min(tile.kHeight, m - top); ++i)
          own[i] = scale * tile.sums[j][i] + (*beta == 0 ? 0 : *beta * own[i]);
      }
    }
  }
}

template <class Real>
cublasStatus_t one_gemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b,
                        int m, int n, int k, const Real* alpha, const Real* a, int lda,
                        const Real* b, int ldb, const Real* beta, Real* c, int ldc) {
  const emulator::DeviceCall call(handle->stream, emulator::counters().blas_calls);
  gemm(op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
  emulator::counters().gemm_columns += n;
  emulator::report({emulator::Call::kGemm, m, n, k, 0, sizeof(Real) == 4, *beta != 0});
  return CUBLAS_STATUS_SUCCESS;
}

}  // namespace

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  *handle = new cublasContext;
  ++emulator::live_objects();
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  delete handle;
  --emulator::live_objects();
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasGetProperty(libraryPropertyType /*type*/, int* value) {
  *value = 0;
  return CUBLAS_STATUS_SUCCESS;
}

const char* cublasGetStatusString(cublasStatus_t /*status*/) { return "an emulated status"; }

cublasStatus_t cublasDgemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b,
                           int m, int n, int k, const double* alpha, const double* a, int lda,
                           const double* b, int ldb, const double* beta, double* c, int ldc) {
  return one_gemm(handle, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
}

cublasStatus_t cublasSgemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b,
                           int m, int n, int k, const float* alpha, const float* a, int lda,
                           const float* b, int ldb, const float* beta, float* c, int ldc) {
  return one_gemm(handle, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
}

cublasStatus_t cublasDgemmStridedBatched(cublasHandle_t handle, cublasOperation_t op_a,
                                         cublasOperation_t op_b, int m, int n, int k,
                                         const double* alpha, const double* a, int lda,
                                         long long stride_a, const double* b, int ldb,
                                         long long stride_b, const double* beta, double* c, int ldc,
                                         long long stride_c, int count) {
  const emulator::DeviceCall call(handle->stream, emulator::counters().blas_calls);
  if (count > emulator::faults().largest_blas_batch) return CUBLAS_STATUS_ALLOC_FAILED;
  require(stride_a != 0 && stride_b != 0 && stride_c != 0, "a batch stride is zero");
  require(count > 0 && count <= 65535, "the batch count is out of range");
  require(stride_c >= (n - 1L) * ldc + m, "the outputs of a batch overlap");
  for (long index = 0; index < count; ++index)
    gemm(op_a, op_b, m, n, k, alpha, a + index * stride_a, lda, b + index * stride_b, ldb, beta,
         c + index * stride_c, ldc, count);
  emulator::report({emulator::Call::kGemm, m, n, k, count, false, *beta != 0});
  return CUBLAS_STATUS_SUCCESS;
}
