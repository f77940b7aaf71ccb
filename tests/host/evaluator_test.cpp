#include "src/study/run/evaluator.hpp"

#include "src/study/config/study_file.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

TEST(Evaluator, TakesItsDrawsAndSeedsFromTheCaller) {
  const Scratch scratch;
  const std::filesystem::path file = scratch.write("study.toml", kSmallStudy);
  const StudyOptions options{.overrides = {"monte_carlo.plant.B_1_1={std=0.1}",
                                           "monte_carlo.sensor_noise=0.02", "monte_carlo.runs=3",
                                           "sweep.controller.R=[0.001, 0.5]"}};
  const detail::StudyFile study(file, options);
  detail::Runs runs;
  runs.draws.resize(4, 1);
  StudyOptions whole = options;
  whole.out = scratch / "out";
  const std::filesystem::path summary = run_study(file, whole).summary;
  const VectorXd drawn = column(summary, "drawn.plant.B_1_1");
  // The batch holds runs 5 and 1 of the study, then run 1 with another seed, and then run 1 with
  // another draw.
  runs.draws << drawn[5], drawn[1], drawn[1], 0.05;
  runs.seeds = {{1, 2}, {1, 1}, {7, 1}, {1, 1}};
  for (const int point : {1, 0, 0, 0})
    runs.settings.push_back(std::make_shared<detail::Setup>(study.setup(point)));
  runs.numbers = {0, 1, 2, 3};
  runs.recorded = {false, false, false, true};

  detail::Warnings warnings;
  detail::ProgramCache programs(warnings);
  detail::EvaluationObserver silent;
  const std::vector<detail::LoopOutcome> found =
      detail::Evaluator(detail::make_cpu_backend(1), programs, warnings).evaluate(runs, silent);
  const VectorXd rmse = column(summary, "rmse");
  EXPECT_EQ(found[0].rmse, rmse[5]);
  EXPECT_EQ(found[1].rmse, rmse[1]);
  EXPECT_NE(found[2].rmse, rmse[1]);
  const auto trace = MatrixXd::Map(found[3].trace.data(), 2 + detail::kTraceFields, 20);
  EXPECT_NEAR(trace(1, 19), 0.8 * trace(1, 18) + 0.05 * trace(0, 19), 1e-12);
  EXPECT_TRUE(found[0].trace.empty());
}

}  // namespace
}  // namespace deepcgs::test
