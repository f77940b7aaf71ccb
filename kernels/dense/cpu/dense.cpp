#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {

extern const DenseRoutines dense_baseline;
#ifdef __x86_64__
extern const DenseRoutines dense_avx2;
extern const DenseRoutines dense_avx512;
#endif

std::vector<const DenseRoutines*> supported_dense_routines() {
  std::vector<const DenseRoutines*> sets;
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
