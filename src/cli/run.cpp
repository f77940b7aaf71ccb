#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <utility>

#include "src/cli/commands.hpp"
#include "src/study/results/csv.hpp"
#include "src/study/tune/tune.hpp"
#include "src/study/verify/verify.hpp"

namespace deepcgs::cli {
namespace {

constexpr std::size_t kPrintedRuns = 16;

std::string as_duration(double seconds) {
  const auto whole = std::lround(std::min(seconds, 1e12));
  if (whole >= 3600) return fmt::format("{} h {:02} min", whole / 3600, whole / 60 % 60);
  return whole >= 60 ? fmt::format("{} min {:02} s", whole / 60, whole % 60)
                     : fmt::format("{} s", whole);
}

/// Redraws one line on a terminal, and adds a line now and then to a log.
class ProgressBar {
 public:
  ProgressBar() = default;
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() { end_line(); }

  void show(const StudyProgress& progress) {
    const auto now = std::chrono::steady_clock::now();
    if (!terminal_ && progress.fraction < 1 && now < next_) return;
    next_ = now + std::chrono::seconds(15);
    const std::string left = progress.seconds_remaining < 0
                                 ? "estimating the time"
                                 : as_duration(progress.seconds_remaining) + " remaining";
    const std::string line =
        fmt::format("[{:.<30}] {:3.0f}%  {} of {} runs, {}",
                    std::string(static_cast<std::size_t>(30 * progress.fraction), '#'),
                    std::floor(100 * progress.fraction), progress.finished, progress.runs, left);
    std::fputs((terminal_ ? "\r" + line + "\x1b[K" : line + "\n").c_str(), stderr);
    open_ = terminal_;
  }

  void end_line() {
    if (std::exchange(open_, false)) std::fputs("\n", stderr);
  }

 private:
  bool terminal_ = isatty(STDERR_FILENO) != 0;
  bool open_ = false;
  std::chrono::steady_clock::time_point next_ =
      std::chrono::steady_clock::now() + std::chrono::seconds(2);
};

/// Returns a line of text for each requirement that some run fails.
std::string unmet_requirements(const std::filesystem::path& summary) {
  detail::CsvReader reader(summary);
  std::map<std::size_t, std::int64_t> counts;
  for (std::size_t c = 0; c < reader.header().size(); ++c) {
    if (reader.header()[c].starts_with("margin.")) counts[c] = 0;
  }
  while (!counts.empty() && reader.next()) {
    for (auto& [c, count] : counts) count += detail::csv_number(reader.cells()[c]) < 0 ? 1 : 0;
  }
  std::string lines;
  for (const auto& [c, count] : counts) {
    const std::string& name = reader.header()[c];
    if (count > 0)
      lines += fmt::format("unmet:   {}, in {} runs\n", name.substr(name.find('.') + 1), count);
  }
  return lines;
}

void print_summary(const StudyResult& result) {
  detail::CsvReader reader(result.summary);
  std::vector<std::size_t> shown;
  for (std::size_t c = 0; c <= reader.column("switches"); ++c) {
    const std::string& name = reader.header()[c];
    if (name != "draw" && name != "max_error" && !name.starts_with("drawn.")) shown.push_back(c);
  }
  std::vector<std::vector<std::string>> rows = {reader.header()};
  std::vector<std::size_t> widths(reader.header().size());
  while (rows.size() <= kPrintedRuns && reader.next()) rows.push_back(reader.copied_cells());
  const std::size_t audit = reader.column("audit_error");
  if (std::any_of(rows.begin() + 1, rows.end(),
                  [&](const auto& row) { return !row[audit].empty(); }))
    shown.insert(shown.end(), {reader.column("exact_steps"), audit});
  // The study's own metrics and its verdicts come last.
  for (std::size_t c = reader.column("mismatch_steps") + 1; c < reader.header().size(); ++c) {
    const std::string& name = reader.header()[c];
    if (!name.starts_with("margin.") && std::ranges::count(detail::kGivenColumns, name) == 0)
      shown.push_back(c);
  }
  for (std::vector<std::string>& row : rows) {
    for (const std::size_t c : shown) {
      const double number = detail::csv_number(row[c]);
      if (row[c].find('.') != std::string::npos && !std::isnan(number))
        row[c] = fmt::format("{:.4g}", number);
      widths[c] = std::max(widths[c], row[c].size());
    }
  }
  for (const std::vector<std::string>& row : rows) {
    for (const std::size_t c : shown) fmt::print("{:>{}}", row[c], widths[c] + (c > 0 ? 2 : 0));
    fmt::print("\n");
  }
  if (result.runs >= std::ssize(rows))
    fmt::print("... and {} more\n", result.runs - std::ssize(rows) + 1);
  fmt::print("\nruns:    {} ({} failed, {} computed now)\n{}summary: {}\nreport:  {}\n",
             result.runs, result.failed, result.computed, unmet_requirements(result.summary),
             result.summary.string(), result.report.string());
}

void show_on(ProgressBar& bar, StudyOptions& options) {
  options.on_progress = [&bar](const StudyProgress& progress) { bar.show(progress); };
  options.on_warning = [&bar](const std::string& warning) {
    bar.end_line();
    warn(warning);
  };
}

void require_place(const RunArguments& arguments, const detail::Cluster* cluster) {
  if (arguments.options.out.empty())
    throw InputError("--out is required; give a new or empty folder for the results");
  if (cluster == nullptr && is_one_of_several_ranks()) {
    throw InputError(
        "this installation of deepcgs is without MPI support; run it without mpirun or srun. For "
        "MPI, install mpi4py beside the Python package, or build with CMake where MPI is "
        "installed");
  }
}

}  // namespace

bool is_one_of_several_ranks() {
  const auto exceeds = [](const char* variable, long least) {
    const char* value = std::getenv(variable);
    return value != nullptr && std::strtol(value, nullptr, 10) > least;
  };
  return exceeds("OMPI_COMM_WORLD_SIZE", 1) || exceeds("PMI_SIZE", 1) || exceeds("PMI_RANK", 0) ||
         exceeds("PMIX_RANK", 0) ||
         (exceeds("PMIX_RANK", -1) && exceeds("SLURM_STEP_NUM_TASKS", 1));
}

// Any command in a job's script inherits the launcher's variables, and would fail to join the job a
// second time.
bool is_shared(const std::vector<std::string>& arguments) {
  const auto has = [&](const char* word) { return std::ranges::count(arguments, word) > 0; };
  return !arguments.empty() &&
         (arguments[0] == "run" || arguments[0] == "tune" || arguments[0] == "verify") &&
         !has("--dry-run") && !has("--help") && !has("-h");
}

int tune(RunArguments arguments, detail::Cluster* cluster) {
  ProgressBar bar;
  show_on(bar, arguments.options);
  require_place(arguments, cluster);
  const TuneResult result = detail::tune(
      detail::read_study_document(arguments.file, arguments.options),
      std::filesystem::path(arguments.file).parent_path(), arguments.options, {cluster});
  bar.end_line();
  if (cluster != nullptr && cluster->rank() > 0) return kDone;
  for (const auto& [key, value] : result.best) fmt::print("{} = {}\n", key, value);
  fmt::print(
      "\ntries:  {}\nscore:  {:.4g}, from {:.4g} at the start\nfresh:  {:.4g} on fresh draws, from "
      "{:.4g}\nbest:   {}\nreport: {}\n",
      result.tries, result.score, result.start_score, result.fresh_score, result.fresh_start_score,
      result.best_study.string(), result.report.string());
  return result.within_limits ? kDone : kSomeFailed;
}

int verify(RunArguments arguments, detail::Cluster* cluster) {
  ProgressBar bar;
  show_on(bar, arguments.options);
  require_place(arguments, cluster);
  const VerifyResult result = detail::verify(
      detail::read_study_document(arguments.file, arguments.options),
      std::filesystem::path(arguments.file).parent_path(), arguments.options, {cluster});
  bar.end_line();
  if (cluster != nullptr && cluster->rank() > 0) return kDone;
  fmt::print("{}passed:  {}\nruns:    {}\nverdict: {}\nreport:  {}\n",
             detail::verdict_text(arguments.options.out), result.passed ? "yes" : "no", result.runs,
             result.verdict.string(), result.report.string());
  return result.passed ? kDone : kSomeFailed;
}

int run(RunArguments arguments, detail::Cluster* cluster) {
  ProgressBar bar;
  show_on(bar, arguments.options);
  if (arguments.dry_run) {
    const StudyEstimate estimate = estimate_study(arguments.file, arguments.options);
    fmt::print(
        "runs:   {}\ntime:   about {} on {} CPU threads\nmemory: about {:.0f} MB\ndisk:   about "
        "{:.0f} MB\n",
        estimate.runs, as_duration(std::ceil(estimate.seconds)), estimate.threads,
        std::ceil(estimate.memory_bytes / 1e6), std::ceil(estimate.disk_bytes / 1e6));
    return kDone;
  }
  require_place(arguments, cluster);
  const StudyResult result =
      detail::run_study({arguments.file, arguments.options}, arguments.options, {cluster});
  bar.end_line();
  if (cluster == nullptr || cluster->rank() == 0) print_summary(result);
  return result.failed > 0 ? kSomeFailed : kDone;
}

}  // namespace deepcgs::cli
