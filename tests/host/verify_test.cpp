// A verification must give the same verdict however its runs are shared among workers, and even if
// it is interrupted.

#include "src/study/verify/verify.hpp"

#include <future>

#include "tests/support/fixtures.hpp"
#include "tests/support/local_ranks.hpp"

namespace deepcgs::test {
namespace {

class SharingAVerification : public testing::Test {
 protected:
  StudyOptions into(const char* folder, int threads = 1) const {
    return {.out = scratch / folder,
            .overrides = {"controller.method=arx", "scenario.duration=4",
                          "scenario.keep_trajectories=5",
                          "monte_carlo.plant={A_1_1={std=0.02}, B_1_1={log_std=0.1, max=0.7}}",
                          "monte_carlo.correlations=[['plant.A_1_1', 'plant.B_1_1', 0.4]]",
                          "monte_carlo.sensor_noise=0.01",
                          "monte_carlo.sensors.y1.dropout={min=0, max=0.1}",
                          "metrics.peak={max='y1'}", "requirements.low='peak < 1.3'",
                          "verify={budget=2600, allowed_probability=0.02}"},
            .backend = BackendKind::cpu,
            .threads = threads};
  }

  Scratch scratch;
  std::filesystem::path file = scratch.write("given.toml", kSmallStudy);
};

TEST_F(SharingAVerification, AmongThreadsRanksAndResumedCallsChangesNothing) {
  const VerifyResult whole = verify(file, into("whole"));
  const std::string verdict = contents(whole.verdict);
  EXPECT_TRUE(whole.passed) << verdict;
  EXPECT_THAT(verdict, HasSubstr("subset simulation"));

  PostOffice post;
  const auto as_rank = [&](int number) {
    ThreadRank rank(post, number);
    const StudyOptions options = into("ranks", 2 - number);
    return detail::verify(detail::read_study_document(file, options), {}, options, {&rank});
  };
  auto follower = std::async(std::launch::async, as_rank, 1);
  EXPECT_EQ(contents(as_rank(0).verdict), verdict);
  follower.get();

  // A killed process leaves summary.csv cut off within a row, and writes no verdict.
  const std::string summary = contents(scratch / "ranks/summary.csv");
  scratch.write("ranks/summary.csv", summary.substr(0, 2 * summary.size() / 3));
  std::filesystem::remove(scratch / "ranks/verdict.json");
  EXPECT_THAT(refusal([&] { write_report(scratch / "ranks"); }), HasSubstr("has not ended"));
  StudyOptions again = into("ranks", 2);
  again.resume = true;
  EXPECT_THAT(refusal([&] { run_study(file, again); }), HasSubstr("of `deepcgs verify`"));
  EXPECT_EQ(contents(verify(file, again).verdict), verdict);
  EXPECT_EQ(contents(write_report(again.out)), contents(whole.report));

  const std::vector<std::string> analyses = text_column(again.out / "summary.csv", "analysis");
  const VectorXd peaks = column(again.out / "summary.csv", "peak");
  for (const char* analysis : {"nominal", "margins", "sensitivity", "chain", "worst_case"}) {
    const auto run = analyses.rend() - std::find(analyses.rbegin(), analyses.rend(), analysis) - 1;
    const StudyResult replayed =
        run_study(again.out / "study.toml",
                  {.out = scratch / analysis, .backend = BackendKind::cpu, .replay = run});
    EXPECT_EQ(column(replayed.summary, "peak")[0], peaks[run]) << analysis;
  }
}

}  // namespace
}  // namespace deepcgs::test
