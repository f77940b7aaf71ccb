// The deepcgs command as a process: exit statuses, signals, locks and MPI.

#include <fmt/format.h>
#include <spawn.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>
#include <nlohmann/json.hpp>
#include <thread>

#include "src/diagnostics/bench.hpp"
#include "tests/support/rigs.hpp"

namespace deepcgs::test {
namespace {

using namespace std::chrono_literals;

constexpr int kRuns = 600;
constexpr const char* kSavePid = R"( sh -c 'echo $$ >rank$OMPI_COMM_WORLD_RANK; exec "$0" "$@"')";

class Command : public testing::Test {
 protected:
  pid_t start(const std::string& arguments, const std::string& before = "exec") const {
    std::string line = fmt::format("cd '{}'; {} '{}' {} >stdout 2>stderr", (scratch / "").string(),
                                   before, DEEPCGS_COMMAND, arguments);
    std::string shell = "/bin/sh";
    std::string flag = "-c";
    const std::array<char*, 4> words = {shell.data(), flag.data(), line.data(), nullptr};
    pid_t process = 0;
    EXPECT_EQ(posix_spawn(&process, words[0], nullptr, nullptr, words.data(), environ), 0);
    return process;
  }

  static int wait_for(pid_t process) {
    int status = 0;
    waitpid(process, &status, 0);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
  }

  int call(const std::string& arguments, const std::string& before = "exec") const {
    return wait_for(start(arguments, before));
  }
  std::string output() const { return contents(scratch / "stdout"); }
  std::string errors() const { return contents(scratch / "stderr"); }

  void write_log(const Record& log) const {
    std::string text = "u,y\n";
    for (Eigen::Index k = 0; k < log.u.rows(); ++k)
      text += fmt::format("{},{}\n", log.u(k), log.y(k));
    scratch.write("log.csv", text);
  }

  static std::string study(const std::string& out, const std::string& more = "") {
    return fmt::format(
        "run study.toml --backend cpu --out {} --set monte_carlo.runs={} --set "
        "monte_carlo.sensor_noise=0.02 "
        "--set 'sweep.data.seed=[1, 2]' --set scenario.duration=30 {}",
        out, kRuns / 2, more);
  }

  std::vector<std::string> cells(const std::string& out, const char* name) const {
    const std::filesystem::path summary = scratch / (out + "/summary.csv");
    // A study that is under way may have no rows yet.
    const bool has_rows =
        std::filesystem::exists(summary) && std::ranges::count(contents(summary), '\n') > 1;
    return has_rows ? text_column(summary, name) : std::vector<std::string>();
  }

  void await_runs(const std::string& out, std::size_t count) const {
    const auto deadline = std::chrono::steady_clock::now() + 60s;
    while (cells(out, "run").size() < count && std::chrono::steady_clock::now() < deadline)
      std::this_thread::sleep_for(1ms);
  }

  /// Returns the solve time of each finished run. A run that was computed again would have a
  /// different time.
  std::map<std::string, std::string> stamps(const std::string& out) const {
    std::map<std::string, std::string> found;
    const std::vector<std::string> times = cells(out, "solve_seconds");
    for (const std::string& run : cells(out, "run")) found.emplace(run, times.at(found.size()));
    return found;
  }

  void expect_same_as_one_thread(const std::string& out) const {
    if (!std::filesystem::exists(scratch / "one")) {
      ASSERT_EQ(call(study("one", "--threads 1")), 0);
    }
    ASSERT_EQ(cells(out, "run").size(), kRuns);
    for (const char* name : {"run", "status", "rmse", "input_energy", "data.seed"})
      EXPECT_EQ(cells(out, name), cells("one", name)) << name;
    for (const auto& entry : std::filesystem::directory_iterator(scratch / "one/trajectories")) {
      EXPECT_EQ(contents(scratch / out / "trajectories" / entry.path().filename()),
                contents(entry.path()));
    }
  }

  void expect_resume_completes(const std::string& out,
                               std::map<std::string, std::string> earlier = {}) const {
    earlier.merge(stamps(out));
    EXPECT_LT(earlier.size(), kRuns);
    ASSERT_EQ(call(study(out, "--resume")), 0) << errors();
    EXPECT_THAT(stamps(out), testing::IsSupersetOf(earlier));
    expect_same_as_one_thread(out);
  }

  static std::string on_ranks(int count) {
    return fmt::format(
        "OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 "
        "OMPI_MCA_rmaps_base_oversubscribe=1 "
        "PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe "
        "ASAN_OPTIONS=detect_leaks=0 exec '{}' -n {}",
        DEEPCGS_MPIEXEC, count);
  }

  Scratch scratch;
  std::filesystem::path file = scratch.write("study.toml", kSmallStudy);
};

TEST_F(Command, ExitStatusesTellTheOutcome) {
  EXPECT_EQ(call("run --set data.seed=2 study.toml --out a"), 0);
  EXPECT_THAT(output(), testing::AllOf(HasSubstr("rmse"), HasSubstr("a/report.html")));
  EXPECT_THAT(errors(), HasSubstr("remaining"));
  EXPECT_EQ(call("report a"), 0);
  EXPECT_EQ(call("run study.toml --out b --set scenario.disturbance.u1=1e13"), 1);
  for (const char* bad : {"run study.toml --out c --set controller.horizn=3",
                          "run absent.toml --out c", "run study.toml", "report c", "fly"}) {
    EXPECT_EQ(call(bad), 2) << bad;
    EXPECT_EQ(output(), "");
  }
}

TEST_F(Command, WithoutAGpuAutoFallsBackAndCudaIsRefused) {
  EXPECT_EQ(call("run study.toml --out a", "CUDA_VISIBLE_DEVICES= exec"), 0);
  EXPECT_THAT(errors(), HasSubstr("using the CPU, because"));
  for (const char* command : {"run study.toml --out b", "selftest", "bench"}) {
    EXPECT_EQ(call(command + std::string(" --backend cuda"), "CUDA_VISIBLE_DEVICES= exec"), 3);
    EXPECT_THAT(errors(), testing::ContainsRegex("driver|GPU|toolkit"));
  }
  EXPECT_FALSE(std::filesystem::exists(scratch / "b"));
}

TEST_F(Command, OnlyAStudyHeedsALaunchersVariables) {
  scratch.write("short.csv", "u,y\n1,4\n2,6\n");
  ASSERT_EQ(call("check short.csv --inputs u --outputs y --t-ini 1 --horizon 1",
                 "PMIX_RANK=3 PMIX_NAMESPACE=gone exec"),
            0);
  EXPECT_THAT(output(), HasSubstr("Samples"));
}

TEST_F(Command, NamesACudaModuleThatCannotBeLoaded) {
  const std::string missing = "DEEPCGS_CUDA_MODULE=./absent.so exec";
  EXPECT_EQ(call("run study.toml --out a --backend cuda", missing), 3);
  EXPECT_THAT(errors(), testing::ContainsRegex("absent.so|no CUDA support"));
  EXPECT_EQ(call("selftest --backend cuda", "DEEPCGS_CUDA_MODULE=libm.so.6 exec"), 3);
  EXPECT_THAT(errors(), testing::ContainsRegex("libm.so.6 is not the CUDA|no CUDA support"));
  EXPECT_EQ(call("run study.toml --out b", missing), 0);
}

TEST_F(Command, CheckJudgesAnyLogThatItCanRead) {
  scratch.write("short.csv", "u;y\n1;4\n2,5;6\n");
  ASSERT_EQ(call("check short.csv --inputs U --outputs 2 --t-ini 2 --horizon 3 --json"), 0);
  const nlohmann::json found = nlohmann::json::parse(output());
  EXPECT_EQ(found["samples"], 2);
  EXPECT_EQ(found["input_mean"][0], 1.75);
  EXPECT_EQ(found["persistently_exciting"], false);
  EXPECT_TRUE(found["fit_percent"][0].is_null());
  EXPECT_EQ(call("check short.csv --inputs v --outputs 2 --t-ini 2 --horizon 3"), 2);
}

TEST_F(Command, CheckDoubtsALogThatOnlyShowsItsController) {
  Rig rig = lag_rig();
  Record log{MatrixXd(200, 1), MatrixXd(200, 1)};
  rig.noise = 0.3;
  for (int k = 0; k < 200; ++k) {
    log.u(k) = k > 0 ? -0.8 * log.y(k - 1) : 0;
    log.y.row(k) = rig.sense(rig.step(log.u.row(k)));
  }
  write_log(log);
  ASSERT_EQ(call("check log.csv --inputs u --outputs y --t-ini 2 --horizon 3"), 0);
  EXPECT_THAT(output(), testing::AllOf(HasSubstr("dither"), testing::Not(HasSubstr("will do"))));
}

TEST_F(Command, DesignWritesAControllerAReportAndAStudyThatRuns) {
  write_log(lag_rig().log(300));
  const std::string design = "design log.csv --inputs u --outputs y --u-min -2 --u-max 2 --out ";
  ASSERT_EQ(call(design + "made --regions 2 --set horizon=9"), 0) << errors();
  RigLoop loop{lag_rig(), load(scratch / "made/controller.deepc")};
  EXPECT_EQ(loop.controller.options().horizon, 9);
  EXPECT_EQ(loop.controller.regions(), 2);
  EXPECT_LT(loop.settle(0.5, 50), 0.01);
  EXPECT_THAT(contents(scratch / "made/report.html"),
              testing::AllOf(HasSubstr("<svg"), testing::Not(HasSubstr("nan"))));

  std::filesystem::remove(scratch / "log.csv");
  std::filesystem::rename(scratch / "made", scratch / "moved");
  ASSERT_EQ(call("run moved/study.toml --out runs --set monte_carlo.runs=4"), 0) << errors();
  EXPECT_THAT(cells("runs", "status"), testing::Each("ok"));
  const auto error = [&](const char* run) {
    return (column(scratch / run, "y") - column(scratch / run, "ref_y")).tail(1).value();
  };
  EXPECT_NEAR(error("runs/trajectories/0.csv"), 0, 0.02);
  EXPECT_NE(error("runs/trajectories/0.csv"), error("runs/trajectories/1.csv"));
}

TEST_F(Command, TheFourTanksGoFromTheirLogToAStudyOfThatController) {
  const std::string example = DEEPCGS_SOURCE_DIR "/examples/four-tanks/";
  ASSERT_EQ(call("design " + example +
                 "log.csv --inputs v1,v2 --outputs h1,h2 --u-min 1.5 --u-max 4.5 --regions 1 "
                 "--set t_ini=4 --set horizon=12 --out made"),
            0)
      << errors();
  const std::string run =
      "run " + example +
      "study.toml --set controller.file=made/controller.deepc --set monte_carlo.runs=6 ";
  ASSERT_EQ(call(run + "--out tested"), 0) << errors();
  // Without control, the steps of 2 and 1 cm alone would leave an error of 1.3.
  EXPECT_LT(column(scratch / "tested/summary.csv", "rmse").mean(), 0.7);
  EXPECT_EQ(call(run + "--set plant.sample_time=4 --out faster"), 2);
  EXPECT_THAT(errors(), HasSubstr("the controller's sample time is 5 s, but the plant's is 4 s"));
  EXPECT_EQ(call(run + "--set 'plant.inputs=[\"v2\",\"v1\"]' --out swapped"), 2);
  EXPECT_THAT(errors(),
              HasSubstr("the controller's inputs are v1, v2, but the plant's are v2, v1"));
}

TEST_F(Command, DesignNamesABadArgumentAndWritesNothing) {
  write_log(lag_rig().log(300));
  const std::string design = "design log.csv --inputs u --outputs y --u-min -2 ";
  for (const auto& [rest, named] : {std::pair{"--u-max 1,2 --out made", "--u-max"},
                                    {"--u-max 2 --out .", "--out"},
                                    {"--u-max 2 --out made --tracked u", "--tracked"},
                                    {"--u-max 2 --out made --set horizn=3", "horizn"}}) {
    EXPECT_EQ(call(design + rest), 2) << rest;
    EXPECT_THAT(errors(), HasSubstr(named));
    EXPECT_FALSE(std::filesystem::exists(scratch / "made"));
  }
}

TEST_F(Command, ATuningGivesTheSameTriesAfterAKillAndOnRanks) {
  const auto tune = [](const std::string& out, const char* more = "") {
    return fmt::format(
        "tune study.toml --backend cpu --out {} --set monte_carlo.runs=12 --set "
        "monte_carlo.sensor_noise=0.02 --set tune.budget=14 --set "
        "'tune.ranges.controller.lambda_g={{from=1e-4, to=100, scale=\"log\"}}' {}",
        out, more);
  };
  ASSERT_EQ(call(tune("whole", "--threads 1")), 0) << errors();
  EXPECT_THAT(output(), testing::AllOf(HasSubstr("controller.lambda_g = "), HasSubstr("fresh")));
  const auto expect_same = [&](const std::string& out) {
    for (const char* name : {"tries.csv", "best.toml", "report.html"})
      EXPECT_EQ(contents(scratch / out / name), contents(scratch / "whole" / name)) << name;
  };

  const pid_t process = start(tune("killed"));
  await_runs("killed/rounds/1", 1);
  kill(process, SIGKILL);
  wait_for(process);
  const auto earlier = stamps("killed/rounds/1");
  EXPECT_EQ(call(tune("killed")), 2);
  ASSERT_EQ(call(tune("killed", "--resume")), 0) << errors();
  EXPECT_THAT(stamps("killed/rounds/1"), testing::IsSupersetOf(earlier));
  expect_same("killed");

  if (std::string(DEEPCGS_MPIEXEC).empty()) return;
  ASSERT_EQ(call(tune("ranks", "--threads 1"), on_ranks(3)), 0) << errors();
  expect_same("ranks");
}

TEST_F(Command, ADryRunCountsAndWritesNothing) {
  EXPECT_EQ(call(study("out", "--dry-run")), 0);
  EXPECT_THAT(output(), testing::AllOf(HasSubstr(std::to_string(kRuns)), HasSubstr("time"),
                                       HasSubstr("memory")));
  EXPECT_FALSE(std::filesystem::exists(scratch / "out"));
}

TEST_F(Command, SlowSelftestAndBenchRun) {
  EXPECT_EQ(call("selftest --backend cpu"), 0) << output();
  EXPECT_THAT(output(), HasSubstr("No GPU was tested"));
  ASSERT_EQ(call("bench --backend cpu --batch 1,3 --columns 450 --kkt-form rows --steps 2 "
                 "--repeats 2 --json --out a"),
            0);
  const nlohmann::json record = nlohmann::json::parse(output());
  EXPECT_EQ(record, nlohmann::json::parse(contents(scratch / "a/bench.json")));
  ASSERT_EQ(record["results"].size(), 2);
  EXPECT_GT(record["results"][1]["solves_per_second"], 0);
  ASSERT_EQ(record["loops"].size(), 6);
  for (const char* table : {"results", "loops"}) {
    for (std::size_t k = 0; k < record[table].size(); ++k) {
      const nlohmann::json& row = record[table][k];
      EXPECT_EQ(row["batch"], k % 2 == 0 ? 1 : 3);
      EXPECT_EQ(row["unsolved"], 0);
      EXPECT_DOUBLE_EQ(row["steps_per_second"],
                       (row["samples"][0].get<double>() + row["samples"][1].get<double>()) / 2);
    }
  }
  ASSERT_EQ(record["qps"].size(), 32);
  EXPECT_EQ(
      detail::compare_records(detail::read_bench_record(scratch / "a/bench.json"), record).size(),
      4 + 6 + 32);
  EXPECT_GT(record["loops"][5]["cpu_core_steps_per_second"], 0);
  EXPECT_THAT(contents(scratch / "a/report.html"), HasSubstr("against n_g"));
}

TEST_F(Command, SlowBenchTimesAStudyAndFailsIfItsStepsAreNotSolved) {
  const std::string bench =
      "bench --backend cpu --study study.toml --repeats 2 --batch 3 --steps 7 ";
  ASSERT_EQ(call(bench + "--out a"), 0);
  const nlohmann::json record = nlohmann::json::parse(contents(scratch / "a/bench.json"));
  EXPECT_EQ(record["loops"][0]["steps"], 21);
  EXPECT_EQ(record["ceilings"].size(), 4);
  EXPECT_EQ(record["arguments"][3], "--study");
  ASSERT_EQ(call(bench + "--compare a/bench.json"), 0);
  EXPECT_THAT(output(), HasSubstr("study.toml, 3 runs, 21 steps"));
  EXPECT_EQ(call(bench + "--set controller.max_iterations=1 --out b"), 1);
  EXPECT_THAT(errors(), HasSubstr("steps were not solved"));
  EXPECT_EQ(nlohmann::json::parse(contents(scratch / "b/bench.json"))["passed"], false);
  for (const char* bad :
       {"--out a", "--compare study.toml", "--set controller.horizn=3", "--columns 50"}) {
    EXPECT_EQ(call(bench + bad), 2) << bad;
    EXPECT_EQ(output(), "");
  }
}

TEST_F(Command, AReplayWarnsIfTheStoredRunIsAnother) {
  ASSERT_EQ(call("run study.toml --out a --backend cpu"), 0);
  ASSERT_EQ(call("run a/study.toml --replay 0 --out b"), 0);
  EXPECT_THAT(errors(), testing::Not(HasSubstr("reproduce")));
  std::string summary = contents(scratch / "a/summary.csv");
  const std::string rmse = text_column(scratch / "a/summary.csv", "rmse").front();
  scratch.write("a/summary.csv", summary.replace(summary.find(rmse), rmse.size(), "0.5"));
  ASSERT_EQ(call("run a/study.toml --replay 0 --out c"), 0);
  EXPECT_THAT(errors(),
              HasSubstr("does not reproduce run 0: its rmse is " + rmse + ", and 0.5 was stored"));
  ASSERT_EQ(call("run a/study.toml --replay 0 --out d --set controller.R=1"), 0);
  EXPECT_THAT(errors(), testing::Not(HasSubstr("reproduce")));
  scratch.write("a/provenance.toml", "format_version = 1\nbackend = 'tpu'\n");
  EXPECT_EQ(call("run study.toml --out a --resume"), 2);
  EXPECT_THAT(errors(), HasSubstr("provenance.toml:2"));
}

TEST_F(Command, ThreadsChangeNoResult) {
  ASSERT_EQ(call(study("two", "--threads 2")), 0);
  expect_same_as_one_thread("two");
}

TEST_F(Command, ResultsAreNeverOverwrittenUnasked) {
  ASSERT_EQ(call("run study.toml --out out --resume"), 0);
  const std::string before = contents(scratch / "out/summary.csv");
  EXPECT_EQ(call("run study.toml --out out"), 2);
  EXPECT_EQ(call("run study.toml --out . --resume --set data.seed=2"), 2);
  EXPECT_EQ(call("run study.toml --out out --resume --set controller.lambda_g=7"), 2);
  EXPECT_THAT(errors(), HasSubstr("controller.lambda_g was 0.001 and is now 7"));
  EXPECT_EQ(call("run study.toml --out out --resume"), 0);
  EXPECT_EQ(contents(scratch / "out/summary.csv"), before);
}

TEST_F(Command, TwoProcessesCannotWriteOneFolderAndCtrlCLosesNothing) {
  const pid_t first = start(study("out", "--threads 1"));
  await_runs("out", 5);
  kill(first, SIGSTOP);
  EXPECT_EQ(call(study("out", "--resume")), 2);
  EXPECT_THAT(errors(), HasSubstr("another process"));
  kill(first, SIGINT);
  kill(first, SIGCONT);
  EXPECT_EQ(wait_for(first), 130);
  expect_resume_completes("out");
}

TEST_F(Command, KillsAtRandomMomentsLoseNothing) {
  Dice dice(1);
  std::map<std::string, std::string> finished;
  for (int attempt = 0; attempt < 6; ++attempt) {
    const pid_t process = start(study("out", "--resume"));
    if (attempt % 2 == 1)
      await_runs("out", finished.size() + dice.integer(1, 40));
    else
      std::this_thread::sleep_for(std::chrono::milliseconds(dice.integer(0, 60)));
    kill(process, SIGKILL);
    wait_for(process);
    finished.merge(stamps("out"));
  }
  std::ofstream(scratch / "out/summary.csv", std::ios::app) << kRuns - 1 << ",deepc-gs,2,29";
  expect_resume_completes("out", finished);
}

TEST_F(Command, AFullDiskLosesNothing) {
  EXPECT_EQ(call(study("out"), "ulimit -f 40; exec"), 1);
  EXPECT_THAT(errors(), testing::AllOf(HasSubstr("cannot write"), HasSubstr("--resume")));
  EXPECT_GT(cells("out", "run").size(), 0);
  expect_resume_completes("out");
}

TEST_F(Command, MpiRanksChangeNoResult) {
  if (std::string(DEEPCGS_MPIEXEC).empty()) GTEST_SKIP() << "built without MPI";
  for (const int ranks : {2, 3}) {
    const std::string out = "ranks" + std::to_string(ranks);
    ASSERT_EQ(call(study(out), on_ranks(ranks)), 0) << errors();
    expect_same_as_one_thread(out);
  }
  EXPECT_EQ(call(study("ranks2"), on_ranks(2)), 2);
}

TEST_F(Command, MpiADeadRankLosesNothing) {
  if (std::string(DEEPCGS_MPIEXEC).empty()) GTEST_SKIP() << "built without MPI";
  const pid_t launcher = start(study("out"), on_ranks(2) + kSavePid);
  await_runs("out", 5);
  kill(std::stoi(contents(scratch / "rank1")), SIGKILL);
  EXPECT_NE(wait_for(launcher), 0);
  const std::map<std::string, std::string> finished = stamps("out");
  ASSERT_EQ(call(study("out", "--resume"), on_ranks(3)), 0) << errors();
  EXPECT_THAT(stamps("out"), testing::IsSupersetOf(finished));
  expect_same_as_one_thread("out");
}

}  // namespace
}  // namespace deepcgs::test
