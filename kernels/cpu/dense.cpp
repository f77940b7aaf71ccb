#include "kernels/cpu/dense.hpp"

namespace deepcgs::detail {

extern const DenseKernels dense_baseline;
#ifdef __x86_64__
extern const DenseKernels dense_avx2;
extern const DenseKernels dense_avx512;
#endif

std::vector<const DenseKernels*> supported_dense_kernels() {
  std::vector<const DenseKernels*> sets;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    if (__builtin_cpu_supports("avx512f")) sets.push_back(&dense_avx512);
    sets.push_back(&dense_avx2);
  }
#endif
  sets.push_back(&dense_baseline);
  return sets;
}

}  // namespace deepcgs::detail
