#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <atomic>
#include <csignal>

#include "kernels/base/interrupt.hpp"
#include "src/cli/commands.hpp"
#include "src/data/formats/format.hpp"

namespace deepcgs::cli {
namespace {

struct Interrupted {};

std::atomic<bool> interrupted{false};

/// Makes the first SIGINT or SIGTERM stop the study cleanly. A second one ends the process at once.
void catch_signals() {
  interrupted = false;
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { interrupted = true; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
  detail::set_interrupt_hook([] {
    if (interrupted.load(std::memory_order_relaxed)) throw Interrupted{};
  });
}

void add_backend(CLI::App& command, BackendKind& backend) {
  command
      .add_option_function<std::string>(
          "--backend",
          [&backend](const std::string& name) {
            backend = name == "cpu"    ? BackendKind::cpu
                      : name == "cuda" ? BackendKind::cuda
                                       : BackendKind::automatic;
          },
          "The processor to use (default: auto)")
      ->check(CLI::IsMember({"auto", "cpu", "cuda"}));
}

void add_threads(CLI::App& command, int& threads) {
  command
      .add_option("--threads", threads, "The number of CPU threads (default: one for each core)")
      ->check(CLI::Range(1, 4096));
}

CLI::App* add_study(CLI::App& command, RunArguments& arguments) {
  StudyOptions& options = arguments.options;
  command.add_option("study", arguments.file, "The study's TOML file")->required();
  command.add_option_function<std::string>(
      "--out", [&](const std::string& folder) { options.out = folder; },
      "A new or empty folder for the results");
  command
      .add_option("--set", options.overrides,
                  "Override a key of the study, as KEY=VALUE; may be repeated")
      ->allow_extra_args(false);
  add_backend(command, options.backend);
  add_threads(command, options.threads);
  command.add_flag("--resume", options.resume, "Continue an unfinished study in the --out folder");
  return &command;
}

CLI::App* add_run(CLI::App& app, RunArguments& arguments) {
  CLI::App& command = *add_study(
      *app.add_subcommand("run", "Run the closed loops of a study, and write a report"), arguments);
  command.add_option_function<std::int64_t>(
      "--replay", [&](std::int64_t run) { arguments.options.replay = run; },
      "Compute only the run with this number, and keep its trajectory");
  command.add_option_function<std::string>(
      "--reuse", [&](const std::string& folder) { arguments.options.reuse = folder; },
      "An earlier result folder from which matching runs are copied");
  command.add_flag(
      "--dry-run", arguments.dry_run,
      "Check the study and estimate its time, memory and disk space, without running it");
  return &command;
}

template <class T>
CLI::Option* add_list(CLI::App& command, const char* flag, std::vector<T>& values,
                      const char* meaning) {
  return command.add_option(flag, values, meaning)->delimiter(',')->allow_extra_args(false);
}

void add_log(CLI::App& command, std::string& file, LogOptions& columns) {
  command.add_option("log", file, "The log, as a text table, a workbook or a MATLAB file")
      ->required();
  add_list(command, "--inputs", columns.inputs, "The input columns, by name or by number from 1")
      ->required();
  add_list(command, "--outputs", columns.outputs, "The output columns, by name or by number from 1")
      ->required();
  command
      .add_option("--output-shift", columns.output_shift,
                  "Give 1 if a row pairs u(k) with y(k), or 0 (the default) for u(k) with y(k+1)")
      ->check(CLI::Range(0, 1));
  command.add_option("--time", columns.time,
                     "The time column, or two columns as DATE,TIME, which reveal gaps in the log");
  command
      .add_option_function<std::string>(
          "--decimal", [&](const std::string& mark) { columns.decimal = mark.front(); },
          "The decimal mark, for a log whose numbers are ambiguous")
      ->check(CLI::IsMember({".", ","}));
  command
      .add_option_function<std::string>(
          "--date-order",
          [&](const std::string& order) {
            columns.date_order = static_cast<DateOrder>(
                std::ranges::find(detail::kDateOrders, order) - detail::kDateOrders.begin());
          },
          "The order of the day and the month in a date such as 03/04/2026")
      ->check(CLI::IsMember(
          std::vector<std::string>(detail::kDateOrders.begin(), detail::kDateOrders.end())));
  command.add_option("--sheet", columns.sheet,
                     "The sheet to read from a workbook (default: the first with a table)");
  add_list(command, "--missing", columns.missing,
           "Further words and numbers that mark a missing value");
  command
      .add_option("--resample", columns.resample,
                  "Resample the log to this sample time, in seconds")
      ->check(CLI::PositiveNumber);
  command
      .add_option("--max-gap", columns.max_gap,
                  "The longest gap that --resample bridges, in seconds")
      ->check(CLI::PositiveNumber);
  add_list(command, "--tag-columns", columns.tag_columns,
           "The columns of a historian's export, as TAG,VALUE or TAG,VALUE,QUALITY");
  add_list(command, "--good-quality", columns.good_quality,
           "The words or codes that mark a good quality in a historian's export");
}

CLI::App* add_check(CLI::App& app, CheckArguments& arguments) {
  CLI::App& command = *app.add_subcommand("check", "Test whether a log can support a controller");
  add_log(command, arguments.file, arguments.columns);
  command.add_option("--t-ini", arguments.t_ini, "The length of the past window, in samples")
      ->required();
  command.add_option("--horizon", arguments.horizon, "The length of the plan, in samples")
      ->required();
  command.add_flag("--json", arguments.json, "Print the results as one JSON object");
  return &command;
}

CLI::App* add_design(CLI::App& app, DesignArguments& arguments) {
  CLI::App& command = *app.add_subcommand(
      "design", "Design a controller from a log; the result is usually MPC on an ARX model");
  add_log(command, arguments.file, arguments.columns);
  add_list(command, "--u-min", arguments.u_min,
           "The lower bound on the inputs, as one value or one for each input")
      ->required();
  add_list(command, "--u-max", arguments.u_max,
           "The upper bound on the inputs, as one value or one for each input")
      ->required();
  command
      .add_option("--out", arguments.out,
                  "A new or empty folder for the controller, its report and a study")
      ->required();
  add_list(command, "--tracked", arguments.tracked, "The outputs to track (default: all)");
  add_list(command, "--signals", arguments.columns.signals,
           "Further columns to try as scheduling signals");
  command.add_flag("--zones-only", arguments.options.zones_only,
                   "Track no output, and only keep the outputs within y_min and y_max");
  command.add_flag("!--no-screen", arguments.options.screen,
                   "Keep the rows that look faulty, such as spikes and frozen readings");
  command.add_option("--calm", arguments.options.calm,
                     "Give above 1 for smoother inputs, or below 1 for a faster loop (default: 1)");
  command.add_option("--regions", arguments.options.regions,
                     "The number of regions, from 1 to 8 (default: chosen from the log)");
  command
      .add_option("--sample-time", arguments.sample_time,
                  "The sample time in seconds (default: taken from --time)")
      ->check(CLI::Range(1e-12, 1e12));
  command
      .add_option("--set", arguments.assignments,
                  "Fix an option of the controller, as KEY=VALUE; may be repeated")
      ->allow_extra_args(false);
  return &command;
}

void add_path(CLI::App& command, const char* flag, std::filesystem::path& path,
              const char* meaning) {
  command.add_option_function<std::string>(
      flag, [&path](const std::string& given) { path = given; }, meaning);
}

CLI::App* add_bench(CLI::App& app, BenchArguments& arguments) {
  CLI::App& command = *app.add_subcommand(
      "bench", "Time the solver on the ship example and on small QPs, or time your own study");
  add_backend(command, arguments.backend);
  add_threads(command, arguments.threads);
  command
      .add_option("--repeats", arguments.repeats,
                  "The number of timed runs of each case, after a warm-up (default: 5)")
      ->check(CLI::Range(1, 1000));
  add_path(command, "--out", arguments.out, "A new or empty folder for bench.json and report.html");
  add_path(command, "--compare", arguments.compare,
           "An earlier bench.json to compare this run with");
  add_path(command, "--study", arguments.study, "A study file to time in place of the ship");
  command
      .add_option("--set", arguments.overrides,
                  "Override a key of the --study file, as KEY=VALUE; may be repeated")
      ->allow_extra_args(false)
      ->needs("--study");
  command
      .add_option("--batch", arguments.batches,
                  "The batch sizes to time; with --study, the numbers of Monte Carlo draws")
      ->delimiter(',')
      ->check(CLI::Range(1, 1000000));
  command
      .add_option("--columns", arguments.columns,
                  "The numbers of Hankel columns to time (default: 450,891)")
      ->delimiter(',')
      ->check(CLI::Range(10, 100000))
      ->excludes("--study");
  command
      .add_option("--kkt-form", arguments.forms,
                  "The forms of the Newton system to time (default: both)")
      ->delimiter(',')
      ->check(CLI::IsMember({"rows", "columns"}))
      ->excludes("--study");
  command
      .add_option("--loops", arguments.loops,
                  "The kinds of closed loop to time (default: all that the back end supports)")
      ->delimiter(',')
      ->check(CLI::IsMember({"exact", "single", "fast", "condensed", "none"}))
      ->excludes("--study");
  command
      .add_option(
          "--qp-sizes", arguments.qp_sizes,
          "The numbers of variables in the small QPs, or 0 to skip them (default: 4,10,30,100)")
      ->delimiter(',')
      ->check(CLI::Range(0, 400))
      ->excludes("--study");
  command
      .add_option(
          "--steps", arguments.steps,
          "The number of exact steps to time (default: 20); with --study, the steps in a run")
      ->check(CLI::Range(1, 100000));
  command.add_flag("--json", arguments.json, "Print the results as one JSON object");
  return &command;
}

int dispatch(std::vector<std::string> arguments, detail::Cluster* cluster) {
  CLI::App app("Data-enabled predictive control (DeePC) in batches, with gain scheduling",
               "deepcgs");
  app.set_version_flag("--version", "deepcgs " DEEPCGS_VERSION);
  app.require_subcommand(1);
  RunArguments run_arguments;
  CheckArguments check_arguments;
  DesignArguments design_arguments;
  BenchArguments bench_arguments;
  bench_arguments.words = arguments;
  std::string folder;
  BackendKind tested = BackendKind::automatic;
  const CLI::App* run_command = add_run(app, run_arguments);
  const CLI::App* tune_command = add_study(
      *app.add_subcommand("tune", "Search for the best setting of a study"), run_arguments);
  const CLI::App* verify_command = add_study(
      *app.add_subcommand("verify", "Find how often a study fails its requirements, and why"),
      run_arguments);
  const CLI::App* check_command = add_check(app, check_arguments);
  const CLI::App* design_command = add_design(app, design_arguments);
  CLI::App* report_command = app.add_subcommand("report", "Rebuild report.html in a result folder");
  report_command->add_option("folder", folder, "The result folder")->required();
  add_backend(*app.add_subcommand("selftest", "Check a back end's results against the CPU's"),
              tested);
  const CLI::App* bench_command = add_bench(app, bench_arguments);
  try {
    std::reverse(arguments.begin(), arguments.end());
    app.parse(arguments);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? kDone : kBadInput;
  }
  if (run_command->parsed()) return run(run_arguments, cluster);
  if (tune_command->parsed()) return tune(run_arguments, cluster);
  if (verify_command->parsed()) return verify(run_arguments, cluster);
  if (check_command->parsed()) return check(check_arguments);
  if (design_command->parsed()) return design(design_arguments);
  if (bench_command->parsed()) return bench(bench_arguments);
  if (!report_command->parsed()) return selftest(tested);
  fmt::print("{}\n", write_report(folder).string());
  return kDone;
}

int fail(int status, const std::string& message) {
  std::fputs(("deepcgs: error: " + message + "\n").c_str(), stderr);
  return status;
}

}  // namespace

void warn(const std::string& message) {
  std::fputs(("deepcgs: " + message + "\n").c_str(), stderr);
}

void print_line(const std::string& line) {
  fmt::print("{}\n", line);
  std::fflush(stdout);
}

int main(std::vector<std::string> arguments, detail::Cluster* cluster) {
  const bool running = is_shared(arguments) || (!arguments.empty() && arguments.front() == "run");
  const std::string advice =
      running ? "; finished runs are saved, and --resume completes the study" : "";
  try {
    std::signal(SIGXFSZ, SIG_IGN);  // A file size limit then fails write(), like a full disk.
    if (running) catch_signals();
    const int status = dispatch(std::move(arguments), cluster);
    return std::fflush(stdout) == 0 ? status : fail(kSomeFailed, "cannot write to standard output");
  } catch (const Interrupted&) {
    return fail(kInterrupted, "interrupted" + advice);
  } catch (const InputError& error) {
    return fail(kBadInput, error.what());
  } catch (const BackendError& error) {
    return fail(kNoBackend, std::string("the CUDA back end is unavailable: ") + error.what());
  } catch (const std::bad_alloc&) {
    return fail(kSomeFailed, "out of memory" + advice);
  } catch (const std::exception& error) {
    return fail(kSomeFailed, error.what() + advice);
  }
}

}  // namespace deepcgs::cli
