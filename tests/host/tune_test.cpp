#include <fmt/format.h>

#include "deepcgs/study.hpp"
#include "src/study/tune/proposals.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using testing::Contains;
using testing::Not;

constexpr const char* kSearch = R"(
[monte_carlo]
runs = 3
sensor_noise = 0.05
[tune]
budget = 12
ranges.controller.S = { from = 1e-3, to = 100, scale = "log" }
)";

class Tune : public testing::Test {
 protected:
  TuneResult run(std::vector<std::string> overrides = {}) {
    options.overrides = std::move(overrides);
    options.overrides.insert(options.overrides.begin(), "controller.S=50");
    options.out = scratch / fmt::format("out{}", calls++);
    return tune(file, options);
  }
  VectorXd tried(const std::string& name) const { return column(options.out / "tries.csv", name); }
  /// Runs a study file without overrides, and returns one column of its summary.
  VectorXd rerun(const std::filesystem::path& study, const char* name) {
    const StudyOptions plain{scratch / fmt::format("out{}", calls++), {}, BackendKind::cpu};
    return column(run_study(study, plain).summary, name);
  }

  Scratch scratch;
  std::filesystem::path file = scratch.write("study.toml", std::string(kSmallStudy) + kSearch);
  std::vector<std::string> warnings;
  StudyOptions options{.backend = BackendKind::cpu,
                       .on_warning = [this](const std::string& text) { warnings.push_back(text); }};
  int calls = 0;
};

TEST_F(Tune, StartsFromTheStudysOwnAndWritesAStudyThatGivesItsScore) {
  const TuneResult result = run();
  EXPECT_EQ(tried("controller.S")[0], 50);
  EXPECT_EQ(tried("score").size(), 12);
  EXPECT_EQ(result.score, tried("score").minCoeff());
  EXPECT_LT(result.score, 0.7 * result.start_score);
  EXPECT_NEAR(rerun(result.best_study, "rmse").mean(), result.score, 1e-12);
  EXPECT_NEAR(rerun(options.out / "study.toml", "rmse").mean(), result.start_score, 1e-12);
  EXPECT_THAT(contents(result.best_study), Not(HasSubstr("tune")));
  EXPECT_NE(result.fresh_score, result.score);
  EXPECT_NEAR(result.fresh_score, result.score, 0.3 * result.score);
  const std::string report = contents(result.report);
  EXPECT_THAT(report, HasSubstr("Which keys matter"));
  EXPECT_EQ(contents(write_report(options.out)), report);
}

TEST_F(Tune, KeepsALimitInEveryRunOrSaysThatItCannot) {
  const double free = rerun(run().best_study, "max_change_u1").maxCoeff();
  const TuneResult limited = run({fmt::format("tune.limits.max_change_u1={}", free / 2)});
  EXPECT_TRUE(limited.within_limits);
  const double step = rerun(limited.best_study, "max_change_u1").maxCoeff();
  EXPECT_LE(step, free / 2);
  EXPECT_GT(step, 0.4 * free);
  EXPECT_FALSE(run({"tune.limits.rmse={ mean = 1e-9 }"}).within_limits);
  EXPECT_THAT(warnings, Contains(HasSubstr("no setting")));
}

TEST_F(Tune, AFailedRunCountsAgainstItsSetting) {
  // The objective prefers a large S, but is NaN in one draw if S is above 1.
  const std::string objective =
      "tune.objective=10 - log10(controller.S) + 0 * sqrt(draw == 1 ? 1 - controller.S : 1)";
  const TuneResult strict = run({objective});
  EXPECT_LE(strict.best.at("controller.S"), 1);
  EXPECT_NEAR(strict.start_score, 4 * (10 - std::log10(50)) / 3, 1e-12);
  EXPECT_DOUBLE_EQ(tried("failure_rate")[0], 1.0 / 3);
  EXPECT_EQ(tried("within_limits")[0], 0);
  run({objective, "tune.limits.failure_rate=0.5"});
  EXPECT_EQ(tried("within_limits")[0], 1);
}

TEST_F(Tune, FindsWholeNumbersAndOutlivesSettingsThatTheDataRefuse) {
  const TuneResult result = run({"tune.ranges={ controller.horizon = { from = 1, to = 60 } }"});
  const VectorXd horizons = tried("controller.horizon");
  EXPECT_EQ(distance(horizons, horizons.array().round()), 0);
  EXPECT_EQ(tried("failure_rate").maxCoeff(), 1);
  EXPECT_LT(result.score, result.start_score);
  EXPECT_EQ(run({"tune.ranges={ controller.t_ini = { from = 1, to = 3 } }"}).tries, 3);
}

TEST_F(Tune, AveragesOverASweepAndItsVariants) {
  const TuneResult result =
      run({"sweep.data.seed=[1, 2]", "tune.budget=5", "sweep.monte_carlo.seed=[5]",
           R"(sweep.variants=[{ label = "a" }, { label = "b", controller.norm = "l2" }])"});
  const VectorXd errors = rerun(result.best_study, "rmse");
  EXPECT_EQ(errors.size(), 12);
  EXPECT_NEAR(errors.mean(), result.score, 1e-12);
  EXPECT_NE(result.fresh_score, result.score);
}

TEST_F(Tune, AMistakeIsNamedBeforeAnythingIsWritten) {
  for (const auto& [change, named] :
       {std::pair{"tune.ranges.controller.lamda_g={ from = 1, to = 2 }", "lambda_g"},
        {"tune.ranges.controller.S.from=0", "tune.ranges.controller.S.from"},
        {"tune.ranges.controller.S.to=1e-4", "below"},
        {"tune.ranges.controller.R=[1, 2]", "must be a range"},
        {"tune.ranges.controller.norm={ from = 1, to = 2 }", "controller.norm"},
        {"tune.ranges.monte_carlo.seed={ from = 1, to = 9 }", "cannot be tuned"},
        {"tune.ranges={}", "tune.ranges"},
        {"tune.objective=rsme", "input_energy"},
        {"tune.limits.rudder=1", "tune.limits.rudder"},
        {"tune.budget=0", "tune.budget"},
        {"sweep.controller.S=[1, 2]", "both tuned and swept"}}) {
    EXPECT_THAT(refusal([&, change = change] { run({change}); }), HasSubstr(named));
    EXPECT_FALSE(std::filesystem::exists(options.out)) << change;
  }
}

TEST_F(Tune, AFolderServesOneSearchOnly) {
  run({"tune.budget=3"});
  options.resume = true;
  const std::string tries = contents(options.out / "tries.csv");
  EXPECT_THAT(refusal([&] { run_study(file, options); }), HasSubstr("deepcgs tune"));
  scratch.write("out0/tries.csv", tries + "7,0,1,1,0,1\n");
  EXPECT_THAT(refusal([&] { tune(file, options); }), HasSubstr("tries.csv"));
  options.overrides.emplace_back("tune.seed=2");
  EXPECT_THAT(refusal([&] { tune(file, options); }), HasSubstr("tune.seed was 1"));
}

TEST(Proposals, FindANarrowValleyAndTellWhichKeysMatter) {
  for (int seed = 0; seed < 2; ++seed) {
    detail::Value document = detail::parse_toml(
        fmt::format("[tune]\nbudget = 28\nseed = {0}\nranges.a = {{ x = {1}, y = {1}, z = {1} }}",
                    seed, "{ from = 0, to = 1 }"),
        "test");
    const detail::TunePlan plan(document);
    std::vector<detail::Try> tries;
    while (std::ssize(tries) < plan.budget) {
      for (const detail::Setting& at : propose(plan, tries, {0.9, 0.1, 0.5})) {
        const double valley = 30 * std::pow(at[0] - 0.3, 2) + 3 * std::pow(at[1] - 0.7, 2);
        tries.push_back({0, at, {std::exp(valley), 0}});
      }
    }
    EXPECT_LT(best_of(plan, tries)->score.objective, 1.02);
    const std::vector<double> effects = key_effects(plan, tries);
    EXPECT_GT(effects.at(0), effects.at(1));
    EXPECT_LT(effects.at(2), 0.02);
  }
}

}  // namespace
}  // namespace deepcgs::test
