#include "deepcgs/study.hpp"

#include <fmt/format.h>

#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using testing::ElementsAre;
using testing::Not;

class Study : public testing::Test {
 protected:
  StudyResult run(const std::vector<std::string>& overrides, const std::string& out = "out") const {
    return run_study(
        file,
        {.out = scratch / out, .overrides = overrides, .backend = BackendKind::cpu, .threads = 2});
  }
  VectorXd trace(const std::string& name, int number = 0, const std::string& out = "out") const {
    return column(scratch / fmt::format("{}/trajectories/{}.csv", out, number), name);
  }

  Scratch scratch;
  std::filesystem::path file = scratch.write("study.toml", kSmallStudy);
};

TEST_F(Study, RowsPairEachInputWithTheOutputAtTheEndOfItsStep) {
  const StudyResult result =
      run({"scenario.reference.y1=\"0.1 * t\"", "scenario.disturbance.u1=[[5, 0], [5, 0.2]]"});
  const VectorXd u = trace("u1");
  const VectorXd y = trace("y1");
  EXPECT_EQ(distance(trace("t"), VectorXd::LinSpaced(20, 0, 19)), 0);
  EXPECT_LT(distance(trace("ref_y1"), VectorXd::LinSpaced(20, 0.1, 2)), 1e-15);
  for (int k = 1; k < 20; ++k)
    EXPECT_NEAR(y[k], 0.8 * y[k - 1] + 0.5 * (u[k] + (k >= 5 ? 0.2 : 0)), 1e-14);
  EXPECT_NEAR(column(result.summary, "rmse")[0], (y - trace("ref_y1")).norm() / std::sqrt(20),
              1e-14);
  EXPECT_NEAR(column(result.summary, "input_energy")[0], u.squaredNorm(), 1e-13);
}

TEST_F(Study, AReferenceMayBeAFormulaPointsOrAFile) {
  const std::filesystem::path table = scratch.write("ref.csv", "Time;Level\n0;0\n10;0,5\n");
  run({"scenario.reference.y1=min(t / 20, 0.5)"}, "formula");
  run({"scenario.reference.y1=[[0, 0], [10, 0.5]]"}, "points");
  run({fmt::format("scenario.reference.y1={{file='{}', column='level'}}", table.string())}, "file");
  for (const char* out : {"points", "file"})
    EXPECT_LT(distance(trace("ref_y1", 0, out), trace("ref_y1", 0, "formula")), 1e-15);
}

TEST_F(Study, TheWrittenStudyGivesTheSameResults) {
  run({"sweep.controller.lambda_g=[0.01, 1]", "monte_carlo.runs=2", "monte_carlo.sensor_noise=0.01",
       "data.seed=5"});
  file = scratch / "out/study.toml";
  run({}, "again");
  EXPECT_THAT(contents(file), testing::AllOf(HasSubstr("format_version = 1"),
                                             HasSubstr("norm = \"l1\""), HasSubstr("seed = 5")));
  EXPECT_EQ(contents(file), contents(scratch / "again/study.toml"));
  EXPECT_EQ(distance(trace("u1", 3), trace("u1", 3, "again")), 0);
}

TEST_F(Study, AByteOrderMarkAndWindowsLineEndsChangeNothing) {
  run({});
  std::string windows = "\xEF\xBB\xBF";
  for (const char c : std::string(kSmallStudy)) windows += c == '\n' ? "\r\n" : std::string(1, c);
  scratch.write("study.toml", windows);
  run({}, "windows");
  EXPECT_EQ(distance(trace("u1"), trace("u1", 0, "windows")), 0);
}

TEST_F(Study, MistakesAreNamedBeforeAnythingIsWritten) {
  const std::vector<std::pair<const char*, const char*>> mistakes = {
      {"controller.lamda_g=1", "controller.lamda_g is not a known key; did you mean \"lambda_g\"?"},
      {"senario.duration=1", "did you mean \"scenario\"?"},
      {"controller.R=[1, 2]", "controller.R has 2 values"},
      {"controller.Q=-1", "controller.Q is indefinite"},
      {"controller.horizon=2.5", "controller.horizon must be a whole number"},
      {"controller.norm=L3", "controller.norm cannot be \"L3\""},
      {"data.samples=5", "too little data"},
      {"data.samples=10", "record at least 5 more samples"},
      {"data.amplitude=0", "data.allow_weak_excitation"},
      {"scenario.reference.y1=sin(x)", "scenario.reference.y1 is not a formula in t"},
      {"scenario.reference.y1=1/(t-3)", "at t = 3"},
      {"plant.B=[[1], [2]]", "plant.B is 2×1, but must be 1×1"},
      {"sweep.controller.horizon=[4, 0]", "controller.horizon must be"},
      {"sweep.controller.lambda_g={from=0, to=1, count=3, scale='log'}", "from must be above 0"},
      {"format_version=2", "upgrade deepcgs"}};
  for (const auto& mistake : mistakes)
    EXPECT_THAT(refusal([&] { run({mistake.first}); }), HasSubstr(mistake.second));
  scratch.write("study.toml", std::string(kSmallStudy) + "durration = 3\n");
  EXPECT_THAT(refusal([&] { run({}); }), HasSubstr("study.toml:23: scenario.durration"));
  EXPECT_FALSE(std::filesystem::exists(scratch / "out"));
}

TEST_F(Study, WeakExcitationRunsOnlyWhenAllowed) {
  EXPECT_EQ(run({"data.samples=10", "data.allow_weak_excitation=true"}).runs, 1);
}

TEST_F(Study, DataMayComeFromLogsAndAChangedLogIsNoticed) {
  std::string log = "u1,y1\n";
  Dice dice(1);
  for (double y = 0; log.size() < 3000;) {
    const double u = dice.uniform(-1, 1);
    log += fmt::format("{},{}\n", u, y);
    y = 0.8 * y + 0.5 * u;
  }
  scratch.write("rig.csv", log);
  StudyOptions options{
      .out = scratch / "out",
      .overrides = {"data.files=" + (scratch / "rig.csv").string(), "data.output_shift=1"},
      .resume = true};
  run_study(file, options);
  EXPECT_NEAR(trace("y1")[19], 1, 0.01);
  scratch.write("rig.csv", log + "0,0\n");
  EXPECT_THAT(refusal([&] { run_study(file, options); }), HasSubstr("rig.csv was"));
}

TEST_F(Study, AScheduledPlantWhoseGainChangesSignNeedsTheSchedule) {
  const StudyResult result =
      run({"plant.schedule_on=mode", "plant.points=[-1, 1]", "plant.B=[[[-0.5]], [[0.5]]]",
           "scenario.duration=60", "scenario.signals.mode=2 * step(t - 30) - 1",
           "schedule.signals=mode", "schedule.regions=[[-1, 0], [0, 1]]",
           "data.operating_points=[-1, 1]", "controller.lambda_y=1",
           "sweep.controller.method=['deepc-gs', 'deepc']"});
  EXPECT_THAT(text_column(result.summary, "switches"), ElementsAre("1", "0"));
  EXPECT_NEAR(trace("y1")[59], 1, 0.01);
  EXPECT_LT(column(result.summary, "rmse")[0], column(result.summary, "rmse")[1] / 2);
}

TEST_F(Study, SweepsAndDrawsCombineWithCommonRandomNumbers) {
  const StudyResult result =
      run({"sweep.controller.lambda_g={from=0.01, to=1, count=3, scale='log'}",
           "sweep.controller.horizon={from=3, to=5, count=2}", "monte_carlo.runs=2",
           "monte_carlo.plant.A_1_1={min=0.7, max=0.9}", "monte_carlo.data_noise=0.01"});
  const auto at = [&](const char* name, int number) {
    return text_column(result.summary, name).at(number);
  };
  EXPECT_EQ(distance(column(result.summary, "run"), VectorXd::LinSpaced(12, 0, 11)), 0);
  EXPECT_EQ(at("controller.lambda_g", 6) + " " + at("controller.horizon", 6), "0.1 5");
  EXPECT_EQ(at("drawn.plant.A_1_1", 1), at("drawn.plant.A_1_1", 11));
  EXPECT_NE(at("drawn.plant.A_1_1", 0), at("drawn.plant.A_1_1", 1));
  EXPECT_NEAR(trace("y1", 1)[1],
              std::stod(at("drawn.plant.A_1_1", 1)) * trace("y1", 1)[0] + 0.5 * trace("u1", 1)[1],
              1e-14);
}

TEST_F(Study, AnyRunCanBeReplayedAlone) {
  const StudyResult result = run(
      {"monte_carlo.runs=30", "monte_carlo.process_noise=0.05", "scenario.keep_trajectories=3"});
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(scratch / "out/trajectories"), {}),
            3);
  const StudyResult replay =
      run_study(scratch / "out/study.toml",
                {.out = scratch / "replay", .backend = BackendKind::cpu, .replay = 17});
  EXPECT_THAT(text_column(replay.summary, "rmse"),
              ElementsAre(text_column(result.summary, "rmse")[17]));
  EXPECT_EQ(trace("y1", 17, "replay").size(), 20);
}

TEST_F(Study, AFailingLoopGetsItsStatusAndTheRestGoOn) {
  const StudyResult result =
      run({"sweep.variants=[{label='fine'}, {label='pushed', scenario.disturbance.u1=1e13}, "
           "{label='boxed', controller={y_min=50, lambda_y=inf, lambda_u=inf}}]"});
  EXPECT_THAT(text_column(result.summary, "status"),
              ElementsAre("ok", "diverged", "primal_infeasible"));
  EXPECT_EQ(result.failed, 2);
}

TEST_F(Study, LabelsStayTextInHtmlAndInSpreadsheets) {
  const StudyResult result =
      run({"plant.inputs=['@u']",
           R"(sweep.variants=[{label='=cmd("x"),1'}, {label='<script>a</script>'}])"});
  EXPECT_THAT(contents(result.summary), HasSubstr(R"("'=cmd(""x""),1")"));
  EXPECT_THAT(contents(scratch / "out/trajectories/0.csv"), testing::StartsWith("t,'@u,"));
  EXPECT_THAT(contents(result.report),
              testing::AllOf(Not(HasSubstr("<script>")), HasSubstr("&#60;script")));
}

TEST_F(Study, TheReportOfALargeStudyIsCompleteAndSmall) {
  const StudyResult result = run({"sweep.controller.lambda_g={from=0.001, to=1, count=40}",
                                  "sweep.controller.R=[0.01, 0.1]", "monte_carlo.runs=5",
                                  "monte_carlo.sensor_noise=0.01", "scenario.duration=6"});
  const std::string report = contents(result.report);
  for (const char* part : {"Percentile bands", "Histograms", "Heat maps", "Best settings",
                           "confidence interval", "--replay"})
    EXPECT_THAT(report, HasSubstr(part));
  EXPECT_THAT(report, Not(HasSubstr("http")));
  EXPECT_LT(report.size(), 200'000);
  std::filesystem::remove(result.report);
  EXPECT_EQ(contents(write_report(scratch / "out")), report);
}

TEST_F(Study, ALongSummaryIsOrderedAsItGrowsAndSurvivesAnInterrupt) {
  struct Enough {};
  constexpr int kMany = 6000;
  StudyOptions options{
      .out = scratch / "out",
      .overrides = {fmt::format("monte_carlo.runs={}", kMany), "monte_carlo.sensor_noise=0.01",
                    "controller.norm=l2", "scenario.duration=1", "scenario.keep_trajectories=2"},
      .backend = BackendKind::cpu,
      .threads = 2};
  options.on_progress = [&](const StudyProgress& /*progress*/) {
    if (std::filesystem::exists(scratch / "out/summary.csv.partial")) throw Enough{};
  };
  EXPECT_THROW(run_study(file, options), Enough);
  const auto saved = std::ssize(text_column(scratch / "out/summary.csv", "run"));
  EXPECT_GT(saved, kMany / 2);
  options.on_progress = nullptr;
  options.resume = true;
  const StudyResult result = run_study(file, options);
  EXPECT_EQ(result.computed, kMany - saved);
  EXPECT_EQ(distance(column(result.summary, "run"), VectorXd::LinSpaced(kMany, 0, kMany - 1)), 0);
  EXPECT_FALSE(std::filesystem::exists(scratch / "out/summary.csv.partial"));
  const std::string report = contents(result.report);
  EXPECT_EQ(contents(write_report(scratch / "out")), report);
}

TEST(Examples, SlowEachOneStarts) {
  const Scratch scratch;
  for (const auto& entry : std::filesystem::directory_iterator(DEEPCGS_SOURCE_DIR "/examples")) {
    if (entry.path().extension() != ".toml") continue;
    const StudyOptions options{
        .out = scratch / entry.path().stem(),
        .overrides = {"scenario.duration=5", "metrics={}", "requirements={}"},
        .replay = 0};
    EXPECT_EQ(run_study(entry.path(), options).failed, 0) << entry.path();
  }
}

TEST(Examples, SlowTheShipTracksThroughTwoSwitchesWithoutChatter) {
  const Scratch scratch;
  const StudyResult result =
      run_study(DEEPCGS_SOURCE_DIR "/examples/coast.toml",
                {.out = scratch / "out", .overrides = {"scenario.duration=150"}});
  const auto score = [&](const char* name) { return column(result.summary, name)[0]; };
  EXPECT_EQ(score("switches"), 2);
  EXPECT_EQ(score("unsolved_steps"), 0);
  EXPECT_LT(score("rmse"), 0.003);
  EXPECT_LT(score("mean_change_delta"), 0.03);
}

}  // namespace
}  // namespace deepcgs::test
