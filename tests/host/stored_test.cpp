// Result folders as each released format wrote them. The files in tests/stored are never edited.

#include <fmt/format.h>

#include "deepcgs/study.hpp"
#include "src/study/csv.hpp"
#include "src/study/study_file.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

namespace fs = std::filesystem;

/// Every stored column but the time, to what two solves at the default tolerance can agree on.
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
  EXPECT_THAT(contents(result.summary), testing::StartsWith(kept));
  expect_same_table(result.summary, stored / "summary.csv");
}

INSTANTIATE_TEST_SUITE_P(Versions, Stored, testing::Range(1, detail::kFormatVersion + 1));

}  // namespace
}  // namespace deepcgs::test
