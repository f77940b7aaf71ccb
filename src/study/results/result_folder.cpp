#include "src/study/results/result_folder.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "deepcgs/errors.hpp"
#include "src/data/formats/cell.hpp"
#include "src/study/config/given_run.hpp"

namespace deepcgs::detail {
namespace {

namespace fs = std::filesystem;

constexpr std::int64_t kLongJournal = 4096;
/// Rows are sorted in portions that are small enough for Ctrl-C to be noticed soon.
constexpr std::int64_t kRowsAtATime = 1 << 16;
constexpr std::size_t kBytesAtATime = 1 << 18;

bool has_a_line(const fs::path& file) {
  std::ifstream stream(file);
  std::string line;
  return std::getline(stream, line).good();
}

bool holds_anything(const fs::path& folder) {
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    const std::string name = entry.path().filename().string();
    if (name != kLockName && name != std::string("study.toml") + kDraftSuffix) return true;
  }
  return false;
}

}  // namespace

std::string costs_header() {
  std::string header = "run,cpu_seconds,worst_step_seconds,iterations,columns";
  for (int path = 0; path < kPaths; ++path)
    header += fmt::format(",steps.{}", to_string(static_cast<Path>(path)));
  return header + "\n";
}

bool holds_given_runs(const fs::path& folder) {
  return has_a_line(folder / "summary.csv") &&
         std::ranges::count(CsvReader(folder / "summary.csv").header(), kGivenColumns.front()) > 0;
}

void read_results(const fs::path& summary, const ResultObserver& observer) {
  CsvReader reader(summary);
  for (const std::size_t status = reader.column("status"); reader.next();) {
    RunResult result{-1, reader.cells()[status] != "ok"};
    for (const std::string_view cell : reader.cells()) result.numbers.push_back(csv_number(cell));
    if (std::abs(result.numbers.front()) < 1e18)
      result.run = static_cast<std::int64_t>(result.numbers.front());
    observer(result);
  }
}

void ResultFolder::observe(ResultObserver observer) {
  observer_ = std::move(observer);
  if (observer_ && finished_ > 0) read_results(summary(), observer_);
}

void ResultFolder::check(const fs::path& folder, const Difference& differs, bool resume,
                         Kind kind) {
  std::error_code error;
  if (folder.empty()) throw InputError("out must name a folder for the results");
  if (!fs::exists(folder, error)) return;
  if (!fs::is_directory(folder))
    throw InputError(folder.string() + " is a file; give a new or empty folder");
  if (!holds_anything(folder)) return;
  if (!fs::exists(folder / "study.toml"))
    throw InputError(folder.string() +
                     " is not empty, and holds no study; give a new or empty folder");
  const Kind held = fs::exists(folder / kTriesName)      ? kOfTries
                    : holds_given_runs(folder)           ? kOfGivenRuns
                    : has_a_line(folder / "summary.csv") ? kOfRuns
                                                         : kind;
  if (held != kind)
    throw InputError(fmt::format("{} holds the results of `deepcgs {}`; give a new or empty folder",
                                 folder.string(), std::array{"run", "tune", "verify"}.at(held)));
  if (!resume)
    throw InputError(
        folder.string() +
        " already holds results; give a new or empty folder, or add --resume to complete them");
  const std::string difference = differs(read_toml(folder / "study.toml"));
  if (!difference.empty()) {
    throw InputError(fmt::format(
        "cannot resume {}, as the study has changed: {}; undo the change, or give a new folder",
        folder.string(), difference));
  }
}

ResultFolder::ResultFolder(fs::path folder, const std::string& study, const Difference& differs,
                           const std::string& header, std::int64_t runs, bool resume, Kind kind)
    : folder_(std::move(folder)), runs_(runs), lock_(folder_), resumed_(runs) {
  check(folder_, differs, resume, kind);
  if (!fs::exists(folder_ / "study.toml")) write_atomically(folder_ / "study.toml", study);
  fs::create_directories(folder_ / "trajectories");
  if (!has_a_line(summary())) write_atomically(summary(), header);
  widen(header);
  take_stock();
  journal_ = std::make_unique<OutputFile>(summary());
  // A run that is computed again must not keep the costs of the attempt that was lost.
  const fs::path costs = folder_ / kCostsName;
  AtomicFile kept(costs);
  std::string text = costs_header();
  if (finished_ > 0 && has_a_line(costs)) {
    CsvReader reader(costs);
    if (std::string(reader.line()) + "\n" != text)
      throw InputError(costs.string() +
                       " has other columns than this release writes; restore it, or delete it");
    while (reader.next()) {
      const double run = csv_number(reader.cells().front());
      if (run >= 0 && run < static_cast<double>(runs) && resumed_[static_cast<std::size_t>(run)])
        (text += reader.line()) += '\n';
      if (text.size() > kBytesAtATime) kept.append(std::exchange(text, {}));
    }
  }
  kept.append(text);
  kept.commit();
  costs_ = std::make_unique<OutputFile>(costs);
}

void ResultFolder::add_costs(std::string_view rows) {
  const std::lock_guard lock(mutex_);
  costs_->append(rows);
}

// Appends a blank row for each resumed run, and then sorts the file. Only the first row of a run is
// kept, so a blank one remains only where an older release wrote no costs.
void ResultFolder::tidy_costs() const {
  const std::string blank = std::string(std::ranges::count(costs_header(), ','), ',') + "\n";
  std::string text;
  for (std::int64_t run = 0; run < runs_; ++run) {
    if (resumed_[run]) text += std::to_string(run) + blank;
    if (text.size() > kBytesAtATime) costs_->append(std::exchange(text, {}));
  }
  costs_->append(text);
  OrderedSummary(folder_ / kCostsName, runs_, {}).commit(0);
}

// Adds the columns that a stored summary lacks. Releases only add columns, so the stored ones are
// among the current ones, in the same order.
void ResultFolder::widen(const std::string& header) const {
  CsvReader reader(summary());
  if (std::string(reader.line()) + "\n" == header) return;
  CsvSplitter wanted;
  wanted.split(std::string_view(header).substr(0, header.size() - 1));
  std::vector<bool> stored;
  std::size_t found = 0;
  for (const std::string_view name : wanted.cells()) {
    stored.push_back(found < reader.header().size() && reader.header()[found] == name);
    found += stored.back() ? 1 : 0;
  }
  if (found < reader.header().size() || !stored.front()) {
    throw InputError(summary().string() +
                     " has other columns than this study writes; restore it, or give a new folder");
  }
  reader.column("status");
  AtomicFile wider(summary());
  std::string text = header;
  for (std::vector<std::string_view> cells; reader.next();) {
    split_line(reader.line(), ',', "\"", cells);
    auto next = cells.begin();
    for (const bool known : stored) (text += known ? *next++ : "") += ',';
    text.back() = '\n';
    if (text.size() > kBytesAtATime) wider.append(std::exchange(text, {}));
  }
  wider.append(text);
  wider.commit();
}

// Finds the finished runs. Rewriting the summary also drops a last row that a crash cut short, to
// which the next row would otherwise be joined.
void ResultFolder::take_stock() {
  OrderedSummary(summary(), runs_, [&](const OrderedRow& row) {
    resumed_[row.run] = true;
    ++finished_;
    failed_ += row.failed ? 1 : 0;
  }).commit(0);
}

std::int64_t ResultFolder::finished() const {
  const std::lock_guard lock(mutex_);
  return finished_;
}

std::int64_t ResultFolder::failed() const {
  const std::lock_guard lock(mutex_);
  return failed_;
}

void ResultFolder::add(std::span<const RunResult> results) {
  std::string rows;
  std::string costs;
  std::int64_t failed = 0;
  for (const RunResult& result : results) {
    if (!result.trajectory.empty())
      write_atomically(folder_ / "trajectories" / fmt::format("{}.csv", result.run),
                       result.trajectory);
    rows += result.row;
    costs += result.costs;
    failed += result.failed ? 1 : 0;
  }
  const std::lock_guard lock(mutex_);
  costs_->append(costs);
  journal_->append(rows);
  if (observer_) std::ranges::for_each(results, observer_);
  finished_ += std::ssize(results);
  failed_ += failed;
}

OrderedSummary& ResultFolder::ordered() {
  if (!ordered_) ordered_ = std::make_unique<OrderedSummary>(summary(), runs_, watcher_);
  return *ordered_;
}

void ResultFolder::keep_up() {
  const std::int64_t rows = finished();
  if (rows >= kLongJournal) ordered().catch_up(kRowsAtATime);
  const auto now = std::chrono::steady_clock::now();
  if (now - flushed_at_ < std::chrono::seconds(2) || flushed_rows_ == rows) return;
  flushed_at_ = now;
  flushed_rows_ = rows;
  journal_->flush();
  if (ordered_) ordered_->flush();
}

void ResultFolder::tidy() {
  ordered().commit(finished());
  tidy_costs();
}

}  // namespace deepcgs::detail
