#include <cusolverDn.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>

#include "tests/emulator/device.hpp"

struct cusolverDnContext {  // NOLINT(readability-identifier-naming)
  cudaStream_t stream = nullptr;
};

namespace {

using emulator::require;

/// The call writes to every matrix in its table, so no two entries may be the same.
template <class Real>
void validate_table(Real** table, int count, long rows, long columns, long leading_dimension,
                    const char* what) {
  require(count > 0 && count <= 65535, "the batch count is out of range");
  require(rows >= 0 && leading_dimension >= std::max(rows, 1L),
          "a leading dimension is below the stored rows");
  emulator::require_device(static_cast<void*>(table), count * sizeof(void*), "a table of pointers");
  for (int k = 0; k < count; ++k)
    emulator::require_device(table[k], sizeof(Real) * ((columns - 1) * leading_dimension + rows),
                             what);
  require(std::ssize(std::set(table, table + count)) == count, "a table repeats a pointer");
}

template <class Real>
void spoil_upper_triangle(Real* a, long n, long lda) {
  for (long j = 1; j < n; ++j) std::fill_n(a + j * lda, j, NAN);
}

/// Computes a Cholesky factor in place. As in cuSOLVER's documentation, a NaN need not be reported
/// as a failure.
template <class Real>
int factorise(Real* a, long n, long lda) {
  for (long j = 0; j < n; ++j) {
    Real* column = a + j * lda;
    for (long k = 0; k < j; ++k) {
      const Real* earlier = a + k * lda;
      const Real factor = earlier[j];
      for (long i = j; i < n; ++i) column[i] -= factor * earlier[i];
    }
    if (column[j] <= 0) return static_cast<int>(j + 1);
    const Real root = std::sqrt(column[j]);
    for (long i = j; i < n; ++i) column[i] /= root;
  }
  return 0;
}

template <class Real>
cusolverStatus_t factorise_all(cusolverDnHandle_t handle, cublasFillMode_t fill, int n,
                               Real** matrices, int lda, int* info, int count) {
  emulator::Counters& counters = emulator::counters();
  const emulator::DeviceCall call(handle->stream, counters.solver_calls);
  if (count > emulator::faults().largest_solver_batch) return CUSOLVER_STATUS_ALLOC_FAILED;
  require(fill == CUBLAS_FILL_MODE_LOWER, "the upper triangle is not emulated");
  validate_table(matrices, count, n, n, lda, "a matrix to factorise");
  emulator::require_device(info, count * sizeof(int), "the info array");
  for (int k = 0; k < count; ++k) {
    info[k] = factorise(matrices[k], n, lda);
    spoil_upper_triangle(matrices[k], n, lda);
  }
  if (emulator::Faults& faults = emulator::faults(); faults.failed_factorisations > 0) {
    --faults.failed_factorisations;
    info[0] = faults.fail_silently ? 0 : n;
    matrices[0][(n - 1L) * (lda + 1)] =
        faults.fail_silently ? NAN : std::numeric_limits<Real>::min();
  }
  emulator::report({emulator::Call::kCholesky, n, n, n, count, sizeof(Real) == sizeof(float)});
  counters.largest_batch = std::max(counters.largest_batch, count);

  return CUSOLVER_STATUS_SUCCESS;
}

}  // namespace

cusolverStatus_t cusolverGetProperty(libraryPropertyType /*type*/, int* value) {
  *value = 0;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  *handle = new cusolverDnContext;
  ++emulator::live_objects();
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) {
  delete handle;
  --emulator::live_objects();
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrfBatched(cusolverDnHandle_t handle, cublasFillMode_t fill, int n,
                                         double** matrices, int lda, int* info, int count) {
  return factorise_all(handle, fill, n, matrices, lda, info, count);
}

cusolverStatus_t cusolverDnSpotrfBatched(cusolverDnHandle_t handle, cublasFillMode_t fill, int n,
                                         float** matrices, int lda, int* info, int count) {
  return factorise_all(handle, fill, n, matrices, lda, info, count);
}
