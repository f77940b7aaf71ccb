// Counts every heap allocation, Eigen's included, while a closed loop runs or QPs are solved.

#include <atomic>

#include "src/control/controller_state.hpp"
#include "src/diagnostics/qp_workload.hpp"
#include "tests/support/fixtures.hpp"

#if defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)

namespace {
std::atomic<long> allocations{0};
}

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)
extern "C" void* __libc_malloc(std::size_t size);
extern "C" void* __libc_memalign(std::size_t alignment, std::size_t size);
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)

extern "C" void* malloc(std::size_t size) noexcept {
  ++allocations;
  return __libc_malloc(size);
}

extern "C" void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  ++allocations;
  return __libc_memalign(alignment, size);
}

namespace deepcgs::test {
namespace {

TEST(Allocation, ASolveAllocatesNothing) {
  for (const int variant : {0, 1, 2, 3, 4}) {
    constexpr int kLoops = 4;
    SmallProblem problem(1);
    problem.options.solver = {.active_set = variant % 2 == 0, .threads = 2};
    problem.options.norm = variant == 2 || variant == 3 ? Norm::l2 : Norm::l1;
    // With a time limit, fast loops build the splitting's metrics in advance, and not at first use.
    if (variant == 4) problem.options.solver = {.time_limit = 1e6, .accuracy = Accuracy::fast};
    const long at_start = allocations;
    const Controller controller(problem.records, problem.options);
    ASSERT_GT(allocations, at_start);
    const detail::ControllerState& state = detail::ControllerState::of(controller);
    const auto batch =
        state.program->make_loops(*state.backend, problem.options.solver, kLoops, false);
    std::vector<double> tunings;
    for (int k = 0; k < kLoops; ++k)
      tunings.insert(tunings.end(), state.flat_tuning.begin(), state.flat_tuning.end());
    batch->set_tunings(tunings, {});
    const VectorXd signal = problem.dice.matrix(100, 1);
    VectorXd inputs(2 * kLoops);
    std::array<detail::StepReport, kLoops> reports;

    const long before = allocations;
    int solved = 0;
    for (const double* now = signal.data(); now < signal.data() + 20; now += 2) {
      std::copy_n(now, inputs.size(), inputs.data());
      batch->step({inputs.data(), now + 30, reports.data(), now + 60}, kLoops);
      for (const detail::StepReport& report : reports) solved += report.fallback ? 0 : 1;
    }
    const long during = allocations - before;
    EXPECT_EQ(during, 0);
    EXPECT_EQ(solved, 10 * kLoops);
  }
}

TEST(Allocation, AQpSolverAllocatesItsResultsAndNothingForAnInstance) {
  const auto allocations_for = [](int count) {
    const detail::SmallQps qps(10, count, detail::SmallQps::kOwnMatrices);
    QpSolver solver = qps.solver({.threads = 1});
    solver.solve(-qps.q, qps.l, qps.u);
    const long before = allocations;
    const QpResults results = solver.solve(qps.q, qps.l, qps.u);
    const long during = allocations - before;
    EXPECT_LT(qps.error(results, 1), 1e-9);
    return during;
  };
  EXPECT_EQ(allocations_for(100), allocations_for(2));
}

}  // namespace
}  // namespace deepcgs::test

#endif
