#include <cublas_v2.h>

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

/// y ← alpha · op(a) x + beta · y, where a zero beta means that y is not read.
template <class Real>
void multiply(const Operand<Real>& a, cublasOperation_t op, Real alpha, const Real* x, Real beta,
              Real* y) {
  std::vector<Real> sums(op == CUBLAS_OP_N ? a.rows : a.columns);
  for (long j = 0; j < a.columns; ++j) {
    const Real* column = a.data + j * a.leading_dimension;
    for (long i = 0; i < a.rows; ++i) {
      if (op == CUBLAS_OP_N)
        sums[i] += column[i] * x[j];
      else
        sums[j] += column[i] * x[i];
    }
  }
  for (std::size_t i = 0; i < sums.size(); ++i)
    y[i] = alpha * sums[i] + (beta == 0 ? 0 : beta * y[i]);
  emulator::counters().library_flops += 2 * static_cast<double>(a.rows * a.columns);
}

template <class Real>
cublasStatus_t gemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b, int m,
                    int n, int k, const Real* alpha, const Real* a, int lda, const Real* b, int ldb,
                    const Real* beta, Real* c, int ldc) {
  const emulator::DeviceCall call(handle->stream, emulator::counters().blas_calls);
  require(op_b == CUBLAS_OP_N, "a transposed B is not emulated");
  emulator::require_host(alpha, "alpha");
  emulator::require_host(beta, "beta");
  const Operand<Real> left{a, op_a == CUBLAS_OP_N ? m : k, op_a == CUBLAS_OP_N ? k : m, lda};
  const Operand<Real> right{b, k, n, ldb};
  const Operand<Real> result{c, m, n, ldc};
  left.validate("GEMM's A");
  right.validate("GEMM's B");
  result.validate("GEMM's C");
  require(!result.overlaps(left) && !result.overlaps(right), "GEMM's output aliases an input");
  emulator::report({emulator::Call::kGemm, m, n, k, 0, sizeof(Real) == 4, *beta != 0});
  for (long j = 0; j < n; ++j) multiply(left, op_a, *alpha, b + j * ldb, *beta, c + j * ldc);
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

const char* cublasGetStatusString(cublasStatus_t /*status*/) { return "an emulated status"; }

cublasStatus_t cublasDgemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b,
                           int m, int n, int k, const double* alpha, const double* a, int lda,
                           const double* b, int ldb, const double* beta, double* c, int ldc) {
  return gemm(handle, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
}

cublasStatus_t cublasSgemm(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b,
                           int m, int n, int k, const float* alpha, const float* a, int lda,
                           const float* b, int ldb, const float* beta, float* c, int ldc) {
  return gemm(handle, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
}

cublasStatus_t cublasDgemvStridedBatched(cublasHandle_t handle, cublasOperation_t op, int m, int n,
                                         const double* alpha, const double* a, int lda,
                                         long long stride_a, const double* x, int inc_x,
                                         long long stride_x, const double* beta, double* y,
                                         int inc_y, long long stride_y, int count) {
  const emulator::DeviceCall call(handle->stream, emulator::counters().blas_calls);
  require(stride_a != 0 && stride_x != 0 && stride_y != 0, "a batch stride is zero");
  require(count >= 0 && count <= 65535, "the batch count is out of range");
  require(inc_x == 1 && inc_y == 1, "other increments are not emulated");
  emulator::require_host(alpha, "alpha");
  emulator::require_host(beta, "beta");
  const Operand<double> vectors{x, op == CUBLAS_OP_N ? n : m, count, stride_x};
  const Operand<double> results{y, op == CUBLAS_OP_N ? m : n, count, stride_y};
  vectors.validate("GEMV's x");
  results.validate("GEMV's y");
  require(!results.overlaps(vectors), "GEMV's output aliases an input");
  emulator::report({emulator::Call::kGemv, m, 1, n, count});
  for (long k = 0; k < count; ++k) {
    const Operand<double> matrix{a + k * stride_a, m, n, lda};
    matrix.validate("GEMV's A");
    multiply(matrix, op, *alpha, x + k * stride_x, *beta, y + k * stride_y);
  }
  return CUBLAS_STATUS_SUCCESS;
}
