// Highway compiles this file once for each instruction set, and picks one at run time.

#include "kernels/control/cpu/settle.hpp"

#include "kernels/control/condensed_step.hpp"

// As for the dense routines, x86 has its baseline, AVX2 and AVX-512.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SSE4 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/control/cpu/settle.cpp"
// clang-format off
#include <hwy/foreach_target.h>
#include "kernels/solver/qp/cpu/vector_team-inl.hpp"
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace deepcgs::detail::HWY_NAMESPACE {

/// The most loops in one product. With more, the first loop's arrays would leave the level-1 cache
/// before its solve.
constexpr int kMostInProduct = 8;

/// Neighbouring loops with the same problem share one product, which reads the gain once for every
/// four loops.
#if HWY_TARGET != HWY_STATIC_TARGET
HWY_FLATTEN
#endif
void settle_loops(const ControlView& shared, int loops) {
  // No store can change a local copy, so its sizes stay in registers.
  const ControlView view = shared;
  const CondensedLoops& all = view.condensed;
  const int regions = view.model.d.regions;
  const Offset stride = regions * all.job_size();
  for (int region = 0; region < regions; ++region) {
    for (int first = 0, last = 0; first < loops; first = larger(last, first + 1)) {
      const CondensedView* problem = nullptr;
      for (last = first; last < smaller(loops, first + kMostInProduct); ++last) {
        const Loop loop(view, last);
        const CondensedJob job(loop, region);
        const CondensedView* own = job.problem();
        if (own == nullptr || (last > first && own != problem)) break;
        problem = own;
        job.write_readings(VectorTeam{}, *problem);
      }
      if (problem == nullptr) continue;
      multiply_group(VectorTeam{}, problem->gain, problem->compliance.stride,
                     problem->compliance.rows, all.at.changes,
                     all.readings(first * regions + region), all.rows(first * regions + region),
                     {last - first, stride, stride}, false);
      for (int index = first; index < last; ++index)
        CondensedJob(Loop(view, index), region).solve(VectorTeam{}, *problem);
    }
  }
}

}  // namespace deepcgs::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace deepcgs::detail {

HWY_EXPORT(settle_loops);

void settle_on_cpu(const ControlView& view, int loops) {
  HWY_DYNAMIC_DISPATCH(settle_loops)(view, loops);
}

}  // namespace deepcgs::detail
#endif
