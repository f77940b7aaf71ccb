#include "src/diagnostics/bench.hpp"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <Eigen/Core>
#include <algorithm>
#include <ctime>

#include "kernels/base/thread_pool.hpp"
#include "src/base/output_file.hpp"
#include "src/cli/commands.hpp"
#include "src/study/config/study_file.hpp"

namespace deepcgs::cli {
namespace {

using detail::BenchJson;
using detail::Ceiling;

constexpr int kUsualSteps = 20;
constexpr std::size_t kLeastColumnWidth = 7;

/// Holds the benchmark's JSON record, and prints and saves each row as soon as it is measured.
class Recorder {
 public:
  Recorder(const BenchArguments& arguments, const detail::BenchRig& rig) : arguments_(&arguments) {
    const std::string cpu = detail::make_cpu_backend(rig.threads)->hardware();
    std::map<std::string, std::string> libraries = rig.tested.details();
    libraries["eigen"] =
        fmt::format("{}.{}.{}", EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
    record_ = {{"format_version", detail::kBenchFormatVersion},
               {"backend", detail::name_of(rig.tested.kind())},
               {"hardware", rig.on_gpu() ? rig.tested.hardware() : cpu},
               {"cpu", cpu},
               {"threads", rig.threads},
               {"version", DEEPCGS_VERSION},
               {"commit", kCommit},
               {"compiler", kCompiler},
               {"libraries", libraries},
               {"date", fmt::format("{:%Y-%m-%dT%H:%M:%SZ}", fmt::gmtime(std::time(nullptr)))},
               {"arguments", arguments.words},
               {"command", fmt::format("deepcgs {}", fmt::join(arguments.words, " "))},
               {"repeats", rig.repeats},
               {"complete", false},
               {"passed", true},
               {"ceilings", BenchJson::object()},
               {"results", BenchJson::array()},
               {"loops", BenchJson::array()},
               {"qps", BenchJson::array()}};
    if (!arguments.json)
      print_line(record_["hardware"].get<std::string>() + (rig.on_gpu() ? ", beside " + cpu : ""));
    save();
  }

  const BenchJson& record() const { return record_; }

  void add(const char* table, BenchJson row, const char* name = nullptr) {
    if (row.contains("fault")) {
      record_["passed"] = false;
      warn(fmt::format("error: {}: {}", detail::case_name(row), row["fault"].get<std::string>()));
    }
    if (name != nullptr)
      record_[table][name] = std::move(row);
    else
      record_[table].push_back(std::move(row));
    save();
    if (!arguments_->json) print_last_row(table);
  }

  void finish() {
    record_["complete"] = true;
    save();
    if (arguments_->json) print_line(text());
  }

 private:
  /// Returns the record as JSON. Invalid UTF-8, which a file name may contain, is replaced.
  std::string text() const {
    return record_.dump(2, ' ', false, BenchJson::error_handler_t::replace);
  }

  void save() const {
    if (arguments_->out.empty()) return;
    std::filesystem::create_directories(arguments_->out);
    detail::write_atomically(arguments_->out / "bench.json", text() + "\n");
    detail::write_atomically(arguments_->out / "report.html", detail::bench_report(record_));
  }

  void print_last_row(const char* key) {
    const detail::BenchTable table = detail::bench_table(record_, key);
    const auto print = [&](const std::vector<std::string>& cells) {
      std::string line;
      // The last cell may be a sentence.
      for (std::size_t c = 0; c < cells.size(); ++c)
        line +=
            c + 1 < cells.size() ? fmt::format("{:>{}} ", cells[c], widths_[c]) : " " + cells[c];
      print_line(line);
    };
    if (table.rows.size() == 1) {
      widths_.clear();
      for (std::size_t c = 0; c < table.header.size(); ++c) {
        const bool is_name = table.header[c] == "loop" || table.header[c] == "verdict";
        widths_.push_back(std::max({table.header[c].size(), table.rows[0][c].size(),
                                    is_name ? 2 * kLeastColumnWidth : kLeastColumnWidth}));
      }
      print_line(fmt::format("\n{}. {}\n", table.title, table.caption));
      print(table.header);
    }
    print(table.rows.back());
  }

  const BenchArguments* arguments_;
  BenchJson record_;
  std::vector<std::size_t> widths_;
};

/// Returns the default batch sizes. The last one is large enough to keep the whole processor busy.
std::vector<int> usual_batches(const detail::BenchRig& rig, const std::string& kind) {
  if (!rig.on_gpu()) {
    if (kind.empty()) return {1, std::max(4, 2 * rig.threads)};
    return {rig.threads * (kind == "fast" ? 32 : 4)};
  }
  if (kind.empty()) return {1, 64, 1024};
  if (kind == "exact" || kind == "single") return {64, 1024};
  return {64, 1024, 4096};
}

void time_ship(const BenchArguments& arguments, const detail::BenchRig& rig, Recorder& recorder) {
  const auto batches = [&](const std::string& kind) {
    return arguments.batches.empty() ? usual_batches(rig, kind) : arguments.batches;
  };
  const int steps = arguments.steps > 0 ? arguments.steps : kUsualSteps;
  const int most_columns = std::ranges::max(arguments.columns);
  const double dgemm = recorder.record()["ceilings"]["dgemm"]["rate"].get<double>() /
                       (rig.on_gpu() ? 1 : rig.threads);
  if (!arguments.out.empty())
    detail::write_atomically(arguments.out / "problem.json",
                             detail::cold_steps_problem(most_columns).dump());
  for (const int columns : arguments.columns) {
    for (const std::string& form : arguments.forms) {
      for (const int batch : batches("")) {
        BenchJson row = detail::solver_row(rig, columns, form, batch, steps);
        row["dgemm_share"] = row["gflops"].get<double>() / dgemm;
        recorder.add("results", std::move(row));
      }
    }
  }
  std::vector<std::string> kinds = arguments.loops;
  if (kinds.empty()) {
    kinds = {"exact", "fast", "condensed"};
    if (rig.on_gpu()) kinds.insert(kinds.begin() + 1, "single");
  }
  for (const std::string& kind : kinds) {
    if (kind == "none") continue;
    for (const int batch : batches(kind))
      recorder.add("loops", detail::loop_row(rig, kind, most_columns, batch, steps));
  }
}

void time_small_qps(const BenchArguments& arguments, const detail::BenchRig& rig,
                    Recorder& recorder) {
  for (const int variables : arguments.qp_sizes) {
    if (variables == 0) continue;
    const int usual = rig.on_gpu() ? 65536 : std::min(10000, 1000000 / (variables * variables));
    for (const char* kind : {"own", "shared", "again", "bounds"}) {
      for (const int batch : arguments.batches.empty() ? std::vector{usual} : arguments.batches)
        recorder.add("qps", detail::qp_row(rig, kind, variables, batch));
    }
  }
}

/// Returns the overrides for each timed case of the user's study. Throws InputError if the study is
/// invalid.
std::vector<std::vector<std::string>> study_cases(const BenchArguments& arguments) {
  std::vector<std::string> common = arguments.overrides;
  for (const std::string& assignment : common) {
    if ((assignment.starts_with("monte_carlo.runs=") && !arguments.batches.empty()) ||
        (assignment.starts_with("scenario.duration=") && arguments.steps > 0))
      throw InputError(
          fmt::format("--set {}: --batch or --steps sets that; give one of the two", assignment));
  }
  const double sample_time =
      detail::StudyFile(arguments.study, {.overrides = common}).first().sample_time;
  if (arguments.steps > 0)
    common.push_back(fmt::format("scenario.duration={}", arguments.steps * sample_time));
  if (arguments.batches.empty()) return {common};
  std::vector<std::vector<std::string>> cases;
  for (const int batch : arguments.batches)
    cases.emplace_back(common).push_back(fmt::format("monte_carlo.runs={}", batch));
  return cases;
}

/// Returns the conditions that two records must share for the ratio of their rates to reflect only
/// a change in the code.
BenchJson conditions_of(const BenchJson& record) {
  BenchJson conditions = BenchJson::object();
  for (const char* key : {"backend", "hardware", "threads"}) {
    if (record.contains(key)) conditions[key] = record[key];
  }
  const BenchJson words = record.value("arguments", BenchJson());
  if (!words.is_array()) return conditions;
  conditions["--set"] = BenchJson::array();
  for (std::size_t k = 1; k < words.size(); ++k) {
    if (words[k - 1] == "--set") conditions["--set"].push_back(words[k]);
  }
  return conditions;
}

void warn_if_unlike(const std::filesystem::path& file, const BenchJson& earlier,
                    const BenchJson& now) {
  const BenchJson before = conditions_of(earlier);
  const BenchJson after = conditions_of(now);
  for (const auto& [key, value] : before.items()) {
    if (after.contains(key) && value != after[key])
      warn(fmt::format("{} is unlike this run: its {} was {}, and is now {}", file.string(), key,
                       value.dump(), after[key].dump()));
  }
}

}  // namespace

int bench(const BenchArguments& arguments) {
  // Every input is read before anything is timed.
  if (!arguments.out.empty()) require_empty_folder(arguments.out);
  const BenchJson earlier =
      arguments.compare.empty() ? BenchJson() : detail::read_bench_record(arguments.compare);
  const auto cases =
      arguments.study.empty() ? std::vector<std::vector<std::string>>() : study_cases(arguments);
  std::string note;
  const std::unique_ptr<detail::Backend> backend =
      detail::make_backend(arguments.backend, 1, &note);
  if (!note.empty()) warn(note);
  const detail::BenchRig rig{*backend, detail::resolve_threads(arguments.threads),
                             arguments.repeats};
  Recorder recorder(arguments, rig);
  try {
    for (const auto& [name, kind] : {std::pair{"bandwidth", Ceiling::bandwidth},
                                     {"dgemm", Ceiling::dgemm},
                                     {"sgemm", Ceiling::sgemm},
                                     {"cholesky", Ceiling::cholesky}})
      recorder.add("ceilings", detail::ceiling_row(rig, kind), name);
    if (cases.empty()) {
      time_ship(arguments, rig, recorder);
      time_small_qps(arguments, rig, recorder);
    }
    for (const std::vector<std::string>& overrides : cases)
      recorder.add("loops", detail::study_row(rig, arguments.study, overrides));
  } catch (const BackendError& error) {
    // The back end did start, so this is a failure and not its absence.
    throw std::runtime_error(error.what());
  }
  if (!earlier.is_null()) {
    const BenchJson rows = detail::compare_records(earlier, recorder.record());
    if (rows.empty())
      warn(arguments.compare.string() +
           " has none of this run's cases; give both runs the same arguments. A row that failed "
           "its check is not compared");
    warn_if_unlike(arguments.compare, earlier, recorder.record());
    for (const BenchJson& row : rows) recorder.add("comparison", row);
  }
  recorder.finish();
  return recorder.record()["passed"].get<bool>() ? kDone : kSomeFailed;
}

}  // namespace deepcgs::cli
