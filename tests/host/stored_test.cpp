// Tests the result folders of each released format. The files in tests/stored are never edited.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "deepcgs/study.hpp"
#include "src/data/formats/cell.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/results/csv.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

namespace fs = std::filesystem;

/// Compares every stored column except the solve time, to the accuracy that the default tolerance
/// allows.
void expect_same_table(const fs::path& found, const fs::path& stored) {
  const detail::CsvReader reader(stored);
  for (const std::string& name : reader.header()) {
    if (name == "solve_seconds") continue;
    if (column(stored, name).hasNaN())
      EXPECT_EQ(text_column(found, name), text_column(stored, name)) << name;
    else
      EXPECT_LT(distance(column(found, name), column(stored, name)), 1e-5) << name;
  }
}

class Stored : public testing::TestWithParam<int> {
 protected:
  Scratch scratch;
  fs::path stored = fmt::format("{}/tests/stored/version-{}", DEEPCGS_SOURCE_DIR, GetParam());
  StudyOptions options{.out = scratch / "out", .backend = BackendKind::cpu};
};

TEST_P(Stored, ItsStudyStillGivesItsResults) {
  expect_same_table(run_study(stored / "study.toml", options).summary, stored / "summary.csv");
  for (const auto& entry : fs::directory_iterator(stored / "trajectories"))
    expect_same_table(options.out / "trajectories" / entry.path().filename(), entry.path());
}

TEST_P(Stored, AnUnfinishedFolderStillReportsAndResumes) {
  fs::copy(stored, options.out, fs::copy_options::recursive);
  const std::string whole = contents(stored / "summary.csv");
  const std::string kept = whole.substr(0, whole.find("\n4,") + 1);
  scratch.write("out/summary.csv", kept);
  EXPECT_THAT(contents(write_report(options.out)), HasSubstr("Finished runs: 4 of 6"));
  options.resume = true;
  const StudyResult result = run_study(stored / "study.toml", options);
  EXPECT_EQ(result.computed, 2);
  const std::vector<std::string> times = text_column(stored / "summary.csv", "solve_seconds");
  EXPECT_THAT(text_column(result.summary, "solve_seconds"),
              testing::IsSupersetOf(times.begin(), times.begin() + 4));
  EXPECT_THAT(text_column(result.summary, "exact_steps"), testing::Contains("").Times(4));
  expect_same_table(result.summary, stored / "summary.csv");
}

/// The test imitates a half-finished folder from a release that lacked some keys and columns.
TEST_P(Stored, AFolderResumesAfterKeysAndColumnsHaveBeenAdded) {
  fs::copy(stored, options.out, fs::copy_options::recursive);
  detail::Value study = detail::read_toml(stored / "study.toml");
  study.find("controller")->erase("y_penalty");
  study.find("schedule")->erase("reverse_dwell");

  scratch.write("out/study.toml", detail::to_toml(study));
  detail::CsvReader reader(stored / "summary.csv");
  std::string older;
  std::vector<std::string_view> cells;
  for (int line = 0; line < 4; ++line, reader.next()) {
    detail::split_line(reader.line(), ',', "\"", cells);
    cells.pop_back();
    cells.erase(cells.begin() + static_cast<long>(reader.column("switches")));
    older += fmt::format("{}\n", fmt::join(cells, ","));
  }
  scratch.write("out/summary.csv", older + "3,cut sh");
  options.resume = true;

  options.overrides = {"controller.y_penalty=5"};
  EXPECT_THAT(refusal([&] { run_study(stored / "study.toml", options); }),
              HasSubstr("controller.y_penalty was inf and is now 5"));
  options.overrides.clear();
  const StudyResult result = run_study(stored / "study.toml", options);
  EXPECT_EQ(result.computed, 3);
  EXPECT_THAT(text_column(result.summary, "switches"),
              testing::ElementsAre("", "", "", testing::Ne(""), testing::Ne(""), testing::Ne("")));
  EXPECT_LT(distance(column(result.summary, "rmse"), column(stored / "summary.csv", "rmse")), 1e-5);
}

TEST_P(Stored, AColumnThatNoReleaseWritesIsNotDropped) {
  fs::copy(stored, options.out, fs::copy_options::recursive);
  const std::string edited = "run,status,my_notes\n0,ok,keep this\n";
  scratch.write("out/summary.csv", edited);
  options.resume = true;
  EXPECT_THAT(refusal([&] { run_study(stored / "study.toml", options); }),
              HasSubstr("has other columns"));
  EXPECT_EQ(contents(options.out / "summary.csv"), edited);
}

INSTANTIATE_TEST_SUITE_P(Versions, Stored, testing::Range(1, detail::kFormatVersion + 1));

/// A copy of what the release 4190fd1 stored.
class LastRelease : public testing::Test {
 protected:
  const fs::path stored = DEEPCGS_SOURCE_DIR "/tests/stored/4190fd1";
  Scratch scratch;
  StudyOptions options{.out = scratch / "out", .backend = BackendKind::cpu, .resume = true};

  fs::path copy(const char* name) const {
    fs::copy(stored / name, options.out, fs::copy_options::recursive);
    return stored / name / "study.toml";
  }
};

TEST_F(LastRelease, ItsResultsAreReproduced) {
  expect_same_table(run_study(stored / "finished/study.toml", options).summary,
                    stored / "finished/summary.csv");
  for (const auto& entry : fs::directory_iterator(stored / "finished/trajectories"))
    expect_same_table(options.out / "trajectories" / entry.path().filename(), entry.path());
}

TEST_F(LastRelease, AKilledStudyResumes) {
  const StudyResult result = run_study(copy("killed"), options);
  EXPECT_EQ(result.computed, 3);
  expect_same_table(result.summary, stored / "killed-whole.csv");
}

TEST_F(LastRelease, ASearchResumesInTheMiddleOfARound) {
  const fs::path study = copy("search");
  fs::remove_all(options.out / "fresh");
  const std::string tries = contents(stored / "search/tries.csv");
  scratch.write("out/tries.csv", tries.substr(0, tries.find("\n3,") + 1));
  const std::string round = contents(stored / "search/rounds/1/summary.csv");
  scratch.write("out/rounds/1/summary.csv", round.substr(0, round.find("\n4,") + 1));
  fs::remove_all(options.out / "rounds/2");
  tune(study, options);
  expect_same_table(options.out / "tries.csv", stored / "search/tries.csv");
  expect_same_table(options.out / "fresh/summary.csv", stored / "search/fresh/summary.csv");
}

TEST_F(LastRelease, ItsControllersStepAsTheyDid) {
  for (const std::string name : {"designed", "scheduled"}) {
    Controller controller = load(stored / (name + ".deepc"));
    std::map<std::string, VectorXd> then;
    for (const char* key : {"u", "y0", "y1", "r0", "next_u", "mismatch"})
      then[key] = column(stored / (name + ".csv"), key);
    for (int k = 0; k < then["u"].size(); ++k) {
      const Step step =
          controller.step(then["u"].segment(k, 1), Eigen::Vector2d(then["y0"][k], then["y1"][k]),
                          MatrixXd{{then["r0"][k], 0}});
      EXPECT_NEAR(step.u[0], then["next_u"][k], 1e-5) << name << " at " << k;
      EXPECT_EQ(step.mismatch, then["mismatch"][k] != 0) << name << " at " << k;
    }
  }
}

}  // namespace
}  // namespace deepcgs::test
