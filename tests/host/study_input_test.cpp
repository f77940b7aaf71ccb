// Tests study files and result folders with unusual or misleading contents.

#include <fmt/format.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <fstream>

#include "deepcgs/study.hpp"
#include "kernels/base/thread_pool.hpp"
#include "tests/support/logs.hpp"

namespace deepcgs::test {
namespace {

class StudyInput : public testing::Test {
 protected:
  /// Returns the warnings.
  std::string run(const std::vector<std::string>& overrides, const std::string& more = "") {
    std::string warnings;
    out = scratch / std::to_string(studies++);
    run_study(scratch.write("study.toml", kSmallStudy + more),
              {.out = out,
               .overrides = overrides,
               .backend = BackendKind::cpu,
               .threads = 1,
               .on_warning = [&](const std::string& warning) { warnings += warning + "\n"; }});
    return warnings;
  }
  std::string with_reference(const std::string& table) {
    return run({fmt::format("scenario.reference.y1={{file='{}'}}",
                            scratch.write("course.csv", table).string())});
  }

  Scratch scratch;
  std::filesystem::path out;
  int studies = 0;
};

TEST_F(StudyInput, AReferenceTableKeepsItsWarningsAndStartsAtItsFirstDate) {
  EXPECT_THAT(with_reference("time,y\nO.0,0.0\n5,0.25\n10,0.5\n20,1\n"),
              HasSubstr("course.csv: line 2"));
  EXPECT_THAT(with_reference("time (ms),y\n0,0\n5000,1\n"), HasSubstr("read as seconds"));
  EXPECT_EQ(with_reference("time,y\n2026-03-24 12:00:00,0\n2026-03-24 12:00:20,1\n"), "");
  EXPECT_NEAR(column(out / "trajectories/0.csv", "ref_y1")[9], 0.5, 1e-12);
}

TEST_F(StudyInput, ALogOfAnotherSampleTimeIsPointedOut) {
  const auto warnings = [&](const std::string& header, const std::string& row) {
    const std::filesystem::path log =
        scratch.write("log.csv", header + ",u1,y1\n" + sample_lines(row + ",{1},{2}"));
    return run({"data={allow_weak_excitation=true}", fmt::format("data.files='{}'", log.string()),
                "scenario.duration=1"});
  };
  const auto complaint = HasSubstr("plant.sample_time is 1 s");
  EXPECT_THAT(warnings("time", "{0}e-1"), complaint);
  EXPECT_THAT(warnings("stamp", "10:{0:02}:00"), complaint);
  EXPECT_THAT(warnings("time", "{0}"), testing::Not(complaint));
  EXPECT_THAT(warnings("time (ms)", "{0}e3"), testing::Not(complaint));
}

TEST_F(StudyInput, AFormulaComparesAndNeverAssigns) {
  EXPECT_THAT(refusal([&] { run({"scenario.reference.y1='t = 5 ? 1 : 0'"}); }),
              HasSubstr("write =="));
  run({"scenario.reference.y1='(t == 5) + (t >= 9) * (t != 10) * (t <= 11)'"});
  EXPECT_EQ(column(out / "trajectories/0.csv", "ref_y1").sum(), 3);
}

TEST_F(StudyInput, DeepNestingIsRefusedAndDotsInTextAreNot) {
  std::string key = "a";
  for (int k = 0; k < 40'000; ++k) key += k % 2 == 0 ? ".a" : ".','";
  for (const std::string& line : {key + " = 1", "[" + key + "]", "x = {" + key + " = 1}"})
    EXPECT_THAT(refusal([&] { run({}, line); }), HasSubstr("nested more than"));
  EXPECT_THAT(refusal([&] { run({key + "=1"}); }), HasSubstr("nested more than"));
  EXPECT_EQ(run({}, "# " + std::string(99, '.') + "\n"), "");
}

TEST_F(StudyInput, AStudyThatCannotFitIsRefusedWithItsKeyAndSize) {
  EXPECT_THAT(refusal([&] {
                run({"data.samples=10000000", "controller.horizon=9000"});
              }),
              testing::ContainsRegex("[0-9] GB of memory.*data.samples"));
  EXPECT_FALSE(std::filesystem::exists(out));
}

TEST_F(StudyInput, AReportReadsAnEditedSummaryWholeOrNamesTheLine) {
  run({"monte_carlo.runs=4"});
  const std::string summary = contents(out / "summary.csv");
  const auto report_on = [&](const std::string& text) {
    std::ofstream(out / "summary.csv") << text;
    return contents(write_report(out));
  };
  EXPECT_THAT(report_on(summary.substr(0, summary.size() - 1)), HasSubstr("4 of 4"));
  EXPECT_THAT(report_on(summary.substr(0, summary.size() - 30)), HasSubstr("3 of 4"));
  std::string semicolons = summary;
  std::ranges::replace(semicolons, ',', ';');
  EXPECT_THAT(refusal([&] { report_on(semicolons); }), HasSubstr("semicolons"));
  EXPECT_THAT(refusal([&] { report_on(summary + "Total,4\n"); }), HasSubstr("line 6"));
  EXPECT_THAT(refusal([&] { report_on(summary + summary.substr(summary.find("\n3,") + 1)); }),
              HasSubstr("comes twice"));
  std::string smudged = summary;
  smudged.replace(smudged.find(",ok,"), 4, ",ok.,");
  EXPECT_THAT(refusal([&] { report_on(smudged); }), HasSubstr("line 2"));
}

TEST_F(StudyInput, AFolderThatAnotherMachineHasJustSignedIsLeftAlone) {
  run({});
  std::ofstream(out / ".lock") << "another-node 77\n";
  EXPECT_THAT(refusal([&] { write_report(out); }), HasSubstr("77 on another-node"));
  std::filesystem::last_write_time(
      out / ".lock", std::filesystem::file_time_type::clock::now() - std::chrono::minutes(1));
  write_report(out);
  EXPECT_EQ(contents(out / ".lock"), "");
}

TEST(Fork, TheChildStartsThreadsOfItsOwn) {
  detail::ThreadPool pool(3);
  const auto sum = [&] {
    std::atomic<int> total = 0;
    pool.run(100, [&](int /*thread*/, int index) { total += index; });
    return total.load();
  };
  ASSERT_EQ(sum(), 4950);
  const pid_t child = fork();
  if (child == 0) {
    alarm(20);
    _exit(sum() == 4950 ? 0 : 1);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

}  // namespace
}  // namespace deepcgs::test
