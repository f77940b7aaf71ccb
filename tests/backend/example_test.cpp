// Shortened runs of the examples, at the paper's size. Each is compared with a run on the CPU that
// uses a different solver path, so the comparison is useful even when the CPU is being tested.

#include <fmt/format.h>

#include "deepcgs/study.hpp"
#include "src/study/results/provenance.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

class Example : public OnBackend {
 protected:
  using Overrides = std::vector<std::string>;

  std::filesystem::path run(const char* file, BackendKind backend, Overrides overrides,
                            const Overrides& more) {
    overrides.insert(overrides.end(), more.begin(), more.end());
    std::filesystem::path out = scratch_ / std::to_string(studies_++);
    const StudyResult result =
        run_study(example(file), {.out = out, .overrides = overrides, .backend = backend});
    EXPECT_EQ(result.failed, 0);
    EXPECT_EQ(column(result.summary, "unsolved_steps").sum(), 0);
    EXPECT_EQ(detail::read_provenance(out).value().backend, backend);
    return out;
  }

  /// Compares the interior-point method on the tested back end with active-set updates on the CPU.
  void expect_the_cpus_ship(const char* file, const Overrides& shortened) {
    const auto expected = run(file, BackendKind::cpu, shortened, {});
    const auto actual =
        run(file, tested_settings().backend, shortened, {"controller.active_set=false"});
    const auto difference = [&](const char* name) {
      return distance(column(actual / "trajectories/0.csv", name),
                      column(expected / "trajectories/0.csv", name));
    };
    fmt::print(
        "{}: RMSE {:.4g} rad; from the reference by {:.1e} rad of rudder, {:.1e} of heading\n",
        file, column(actual / "summary.csv", "rmse")[0], difference("delta"), difference("psi"));
    EXPECT_GE(column(actual / "summary.csv", "switches")[0], 1);
    EXPECT_EQ(difference("region"), 0);
    EXPECT_LT(difference("delta"), 1e-3 * 2.8);
    EXPECT_LT(difference("psi"), 1e-5);
    EXPECT_GT(difference("delta"), 0) << "the two took the same path";
    expect_launches({"cusolverDnDpotrfBatched", "step_plants<BuiltinStepper>"});
  }

 private:
  Scratch scratch_;
  int studies_ = 0;
};

TEST_F(Example, SlowTheShipCoastsThroughASwitch) {
  expect_the_cpus_ship("coast.toml", {"scenario.duration=12", "scenario.operating_point=11.6"});
}

TEST_F(Example, SlowTheWavePushesTheShipBackThroughASwitch) {
  expect_the_cpus_ship("wave.toml", {"scenario.duration=12", "scenario.operating_point=4.99",
                                     "schedule.hysteresis=0.02",
                                     "scenario.disturbance.tau=5.5e5 * smoothstep(t / 2)"});
}

// A noisy fast loop magnifies its rounding, so only the statistics can be compared.
TEST_F(Example, SlowTheMonteCarloStudyHasTheCpusStatistics) {
  const int draws = on_gpu() ? 80 : 4;
  const Overrides shortened = {"scenario.duration=6", fmt::format("monte_carlo.runs={}", draws)};
  const auto expected = run("monte-carlo.toml", BackendKind::cpu, shortened,
                            {on_gpu() ? "controller.accuracy=fast" : "controller.accuracy=exact"}) /
                        "summary.csv";
  const auto actual =
      run("monte-carlo.toml", tested_settings().backend, shortened, {}) / "summary.csv";
  EXPECT_LT(column(actual, "exact_steps").sum(), 0.1 * column(actual, "steps").sum());
  EXPECT_EQ(text_column(actual, "switches"), text_column(expected, "switches"));
  for (int level = 0; level < 3; ++level) {
    for (const char* name : {"rmse", "mean_change_delta"}) {
      const double ratio = column(actual, name).segment(level * draws, draws).sum() /
                           column(expected, name).segment(level * draws, draws).sum();
      fmt::print("monte-carlo.toml, noise level {}: the mean {} is {:.4f} of the reference's\n",
                 level, name, ratio);
      EXPECT_NEAR(ratio, 1, 0.05) << name;
    }
  }
  expect_launches({"run_jobs<LoadJob>", "run_task<AuditStep>"});
}

}  // namespace
}  // namespace deepcgs::test
