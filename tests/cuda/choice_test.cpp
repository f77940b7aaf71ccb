#include "src/backend/choice.hpp"
#include "tests/cuda/emulated_fixture.hpp"

namespace deepcgs::test {
namespace {

using detail::Workload;

class EmulatedChoice : public OnEmulator {
 protected:
  /// For a thousand ships over a minute.
  bool takes_gpu(Workload::Kind kind, int threads) {
    return detail::gpu_if_faster(
               [&] {
                 return Workload{kind, 360, 891, 1000, 600};
               },
               threads, reason) != nullptr;
  }
  std::string reason;
};

TEST_F(EmulatedChoice, AnA100WinsButForQuietLoopsOnManyCores) {
  faults().multiprocessors = 108;
  for (const Workload::Kind kind : {Workload::kCold, Workload::kFast, Workload::kCondensed}) {
    EXPECT_TRUE(takes_gpu(kind, 2)) << reason;
    EXPECT_THAT(reason, HasSubstr("times as fast as 2 threads"));
  }
  EXPECT_FALSE(takes_gpu(Workload::kWarm, 8));
}

TEST_F(EmulatedChoice, AT4WinsOnlyInSinglePrecision) {
  faults() = {.multiprocessors = 40, .architecture = 75, .single_to_double = 32};
  EXPECT_TRUE(takes_gpu(Workload::kFast, 2)) << reason;
  EXPECT_FALSE(takes_gpu(Workload::kCold, 4));
  EXPECT_THAT(reason, HasSubstr("times as long as 4 threads"));
}

TEST_F(EmulatedChoice, AGpuThatCannotStartLeavesItsReason) {
  faults().no_kernel_image = true;
  EXPECT_FALSE(takes_gpu(Workload::kCold, 1));
  EXPECT_THAT(reason, HasSubstr("no code that runs"));
}

TEST_F(EmulatedChoice, AControllersOwnLoopStaysOnTheCpu) {
  SmallProblem problem(1);
  problem.options.solver.backend = BackendKind::automatic;
  Controller controller(problem.records, problem.options);
  EXPECT_THAT(controller.warnings(), testing::ElementsAre(HasSubstr("one loop")));
  const Query query = problem.query();
  EXPECT_EQ(controller.step(query.u_ini.row(0), query.y_ini.row(0), query.reference).status,
            Status::solved);
  EXPECT_EQ(controller.solve({query, query})[1].status, Status::solved);
  EXPECT_EQ(counters().device, -1);
}

}  // namespace
}  // namespace deepcgs::test
