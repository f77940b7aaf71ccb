// The solver of small QPs uses the best instruction set, so the other tests never reach the
// remaining sets.

#include <hwy/targets.h>

#include "src/diagnostics/qp_workload.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

TEST(QpVectors, EveryInstructionSetFindsTheOptima) {
  using detail::SmallQps;
  // Highway gives the best instruction set the lowest bit.
  for (auto left = hwy::SupportedTargets(); left != 0; left &= left - 1) {
    hwy::DisableTargets(~left);
    for (const int variables : {3, 13, 41}) {
      for (const auto kind :
           {SmallQps::kOwnMatrices, SmallQps::kSharedMatrices, SmallQps::kBoundsOnly}) {
        SCOPED_TRACE(testing::Message() << hwy::TargetName(left & -left) << ", " << variables);
        const SmallQps qps(variables, 6, kind);
        QpSolver solver = qps.solver({});
        EXPECT_LT(qps.error(solver.solve(qps.q, qps.l, qps.u), 1), 1e-9);
        solver.solve(-qps.q, qps.l, qps.u);
        EXPECT_LT(qps.error(solver.solve(qps.q, qps.l, qps.u), 1), 1e-9);
      }
    }
  }
  hwy::DisableTargets(0);
}

}  // namespace
}  // namespace deepcgs::test
