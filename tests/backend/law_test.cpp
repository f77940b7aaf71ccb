// Tests a study that compares a user's own control law with a built-in method, and is then
// extended.

#include <utility>

#include "deepcgs/study.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using Laws = OnBackend;

TEST_F(Laws, MeetTheDrawsOfTheOtherMethodsInAStudyThatGrows) {
  const Scratch scratch;
  const std::filesystem::path file = scratch.write("study.toml", kSmallStudy);
  StudyOptions options{
      .out = scratch / "first",
      .overrides = {"sweep.controller.method=['arx', 'integral']", "monte_carlo.runs=2",
                    "monte_carlo.plant.B_1_1={std=0.1}", "scenario.duration=3"},
      .backend = tested_settings().backend};
  options.laws["integral"] =
      copies_of({[total = MatrixXd()](const MatrixXd& /*u*/, const MatrixXd& y,
                                      const VectorXd& reference) mutable {
        if (total.size() == 0) total = MatrixXd::Zero(y.rows(), 1);
        return total += 0.4 * ((-y).rowwise() + reference.transpose());
      }});
  run_study(file, options);
  options.reuse = std::exchange(options.out, scratch / "grown");
  options.overrides.emplace_back("monte_carlo.runs=3");
  const StudyResult grown = run_study(file, options);
  EXPECT_EQ(grown.computed, 2);
  const VectorXd gains = column(grown.summary, "drawn.plant.B_1_1");
  EXPECT_EQ(distance(gains.head(3), gains.tail(3)), 0);
  for (const int run : {3, 5}) {
    const VectorXd u = column(options.out / "trajectories" / (std::to_string(run) + ".csv"), "u1");
    EXPECT_NEAR(u[1], 0.4 + 0.4 * (1 - 0.4 * gains[run]), 1e-14);
  }
  EXPECT_EQ(
      distance(column(options.out / "costs.csv", "columns").head(3), VectorXd::Constant(3, 38)), 0);
}

}  // namespace
}  // namespace deepcgs::test
