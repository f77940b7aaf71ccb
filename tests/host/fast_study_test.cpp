// Tests what a study reports about its fast steps.

#include "deepcgs/study.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

namespace {

class FastStudy : public testing::Test {
 protected:
  StudyResult run(const std::string& out, std::vector<std::string> overrides,
                  std::optional<std::int64_t> replay = {}) {
    overrides.insert(overrides.begin(), {"data.noise=0.01", "controller.lambda_g=0.1",
                                         "controller.S=0.1", "scenario.duration=200",
                                         "monte_carlo.runs=6", "monte_carlo.sensor_noise=0.05"});
    return run_study(scratch.write("study.toml", kSmallStudy),
                     {.out = scratch / out,
                      .overrides = overrides,
                      .backend = BackendKind::cpu,
                      .replay = replay,
                      .on_warning = [&](const std::string& text) { warnings.push_back(text); }});
  }

  Scratch scratch;
  std::vector<std::string> warnings;
};

TEST_F(FastStudy, GivesTheExactStatisticsAndAuditsEveryRun) {
  const StudyResult fast = run("fast", {"controller.accuracy=fast"});
  EXPECT_THAT(warnings, testing::IsEmpty());
  const StudyResult exact = run("exact", {});
  for (const char* name : {"rmse", "input_energy", "mean_change_u1"})
    EXPECT_NEAR(column(fast.summary, name).sum() / column(exact.summary, name).sum(), 1, 0.05)
        << name;
  const VectorXd errors = column(fast.summary, "audit_error");
  EXPECT_TRUE((errors.array() > 0 && errors.array() < 0.02).all()) << errors;
  EXPECT_LT(column(fast.summary, "exact_steps").maxCoeff(), 10);
  EXPECT_EQ(column(fast.summary, "unsolved_steps").sum(), 0);
  EXPECT_THAT(text_column(exact.summary, "exact_steps"), testing::Each("200"));
  EXPECT_THAT(text_column(exact.summary, "audit_error"), testing::Each(""));
  EXPECT_THAT(contents(fast.report), HasSubstr("--set controller.accuracy=exact"));
  EXPECT_THAT(contents(exact.report), testing::Not(HasSubstr("Accuracy")));
}

TEST_F(FastStudy, ARunAloneIsTheRunInItsBatch) {
  const StudyResult all = run("all", {"controller.accuracy=fast"});
  const StudyResult one = run("one", {"controller.accuracy=fast"}, 4);
  EXPECT_EQ(contents(scratch / "one/trajectories/4.csv"),
            contents(scratch / "all/trajectories/4.csv"));
  EXPECT_EQ(text_column(one.summary, "audit_error")[0], text_column(all.summary, "audit_error")[4]);
}

TEST_F(FastStudy, TheReportsCommandReplaysASweptRunExactly) {
  const StudyResult swept = run("swept", {R"(sweep.controller.accuracy=["exact", "fast"])"});
  const std::string setting = R"(sweep.controller.accuracy=["exact", "exact"])";
  EXPECT_THAT(contents(swept.report),
              testing::ContainsRegex("sweep.controller.accuracy=.[^ ]*exact[^ ]*, [^ ]*exact"));
  run_study(
      scratch / "swept/study.toml",
      {.out = scratch / "again", .overrides = {setting}, .backend = BackendKind::cpu, .replay = 8});
  EXPECT_EQ(contents(scratch / "again/trajectories/8.csv"),
            contents(scratch / "swept/trajectories/2.csv"));
}

TEST_F(FastStudy, AStepThatDoesNotSettleIsSolvedExactlyAndCounted) {
  // At a level of 1e5, single precision cannot resolve the changes in the signal.
  const StudyResult result = run(
      "out", {"controller.accuracy=fast", "scenario.duration=5", "scenario.reference.y1=1e5",
              "controller.lambda_y=1e9", "controller.lambda_u=1e9", "scenario.initial_state=1e5"});
  EXPECT_GT(column(result.summary, "exact_steps").minCoeff(), 0);
  EXPECT_EQ(column(result.summary, "unsolved_steps").sum(), 0);
  EXPECT_EQ(column(scratch / "out/trajectories/0.csv", "exact").sum(),
            column(result.summary, "exact_steps")[0]);
}

TEST_F(FastStudy, WarnsOfALargeAuditError) {
  // With no cost on the input and none on the output, every plan is optimal.
  const StudyResult result =
      run("out", {"controller.accuracy=fast", "controller.Q=0", "controller.R=0", "controller.S=0",
                  "controller.lambda_g=0", "controller.u_min=0", "data.amplitude=1"});
  EXPECT_GT(column(result.summary, "audit_error").maxCoeff(), 0.05);
  EXPECT_THAT(warnings, testing::ElementsAre(HasSubstr("audit_error")));
  EXPECT_THAT(contents(result.report), HasSubstr("Warning"));
}

TEST_F(FastStudy, AnExactStudyThatSolvesColdMentionsItOnce) {
  run("warm", {"monte_carlo.sensor_noise=0"});
  EXPECT_THAT(warnings, testing::IsEmpty());
  run("cold", {"controller.warm_start=false"});
  EXPECT_THAT(warnings, testing::ElementsAre(HasSubstr("controller.accuracy = \"fast\"")));
}

}  // namespace

}  // namespace deepcgs::test
