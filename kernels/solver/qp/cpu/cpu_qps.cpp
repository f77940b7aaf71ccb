// Highway compiles this file once for each instruction set, and picks one at run time.

#include "kernels/solver/qp/cpu/cpu_qps.hpp"

#include "kernels/solver/qp/worker.hpp"

// As for the dense routines, x86 has its baseline, AVX2 and AVX-512.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SSE4 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/solver/qp/cpu/cpu_qps.cpp"
// clang-format off
#include <hwy/foreach_target.h>
#include "kernels/solver/qp/cpu/vector_team-inl.hpp"
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace deepcgs::detail::HWY_NAMESPACE {

/// A warm-started solve mostly waits for the instance's stored arrays, and its products are too
/// short for the hardware's prefetcher. A large instance is skipped, since its products are long
/// enough.
HWY_INLINE void prefetch(const QpLaunch& launch, int instance) {
  constexpr Offset kMostEntries = 1 << 12;
  if (launch.p.stride + launch.a.stride > kMostEntries) return;
  const auto fetch = [=](auto arrays) {
    for (Offset k = 0; k < arrays.stride; k += 8) __builtin_prefetch(arrays[instance] + k);
  };
  fetch(launch.hessians);
  fetch(launch.row_factors);
  fetch(launch.a);
  fetch(launch.spaces);
  fetch(launch.columns);
  fetch(launch.p);
}

/// The worker's own loops use this instruction set only if they are inlined here. That inlining is
/// slow to compile, and the baseline does not need it.
#if HWY_TARGET != HWY_STATIC_TARGET
HWY_FLATTEN
#endif
void run_qps(const QpLaunch& shared, int worker, int first, int last) {
  // No store can change a local copy, so its sizes stay in registers.
  const QpLaunch launch = shared;
  for (; first < last; first += launch.width) {
    if (launch.start == QpStart::space && launch.width == 1) prefetch(launch, first);
    QpWorker(VectorTeam{}, launch, worker, first).run();
  }
}

}  // namespace deepcgs::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace deepcgs::detail {

HWY_EXPORT(run_qps);

void run_qps_on_cpu(const QpLaunch& launch, int worker, int first, int last) {
  HWY_DYNAMIC_DISPATCH(run_qps)(launch, worker, first, last);
}

}  // namespace deepcgs::detail
#endif
