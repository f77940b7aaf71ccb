#include "src/study/report/results.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "deepcgs/study.hpp"
#include "src/base/text.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxStudyText = 20000;
constexpr std::size_t kMostColumns = 11;
constexpr std::size_t kListedPoints = 64;

/// Whether the study, an axis or a variant gives [monte_carlo] any noise or law.
bool is_random(const Value& value, const std::string& key) {
  if (key.ends_with(".runs") || key.ends_with(".seed")) return false;
  if (value.is_number())
    return key.find("monte_carlo.") != std::string::npos && value.number() != 0;
  for (std::size_t k = 0; k < value.items.size(); ++k) {
    if (is_random(value.items[k], k < value.keys.size() ? key + "." + value.keys[k] : key))
      return true;
  }
  return false;
}

/// The failure rate and its interval, as two cells.
Names failure_cells(const PointScore& point) {
  const double trials = point.ok + point.failed;
  const auto [low, high] = wilson_interval(point.failed, trials);
  return {fmt::format("{:.3g}%", 100 * point.failed / trials),
          fmt::format("{:.3g}% to {:.3g}%", 100 * low, 100 * high)};
}

/// All the points of a sweep meet the same draws, so each has an interval of its own.
std::string failure_rates(const Results& results) {
  std::vector<std::int64_t> worst;
  for (std::int64_t point = 0; point < results.grid.points(); ++point) {
    if (results.points[point].ok + results.points[point].failed < 2) continue;
    keep_lowest(worst, kListedPoints, point, [&](std::int64_t k) {
      const PointScore& own = results.points[k];
      return -static_cast<double>(own.failed) / (own.ok + own.failed);
    });
  }
  if (worst.empty() || !is_random(results.study, "")) return "</p>\n";
  const Names first = failure_cells(results.points[worst.front()]);
  const std::string rate =
      fmt::format("failure rate is {}, with a 95% confidence interval (Wilson) of {}.</p>\n",
                  first[0], first[1]);
  if (results.grid.points() == 1) return " The " + rate;
  std::vector<Names> rows;
  for (const std::int64_t point : worst) {
    Names& row = rows.emplace_back(failure_cells(results.points[point]));
    row.insert(row.begin(), results.describe(point));
  }
  return fmt::format(
      " Every point of the sweep meets the same {} draws. At the worst point, the {}<details>"
      "<summary>The failure rates of {} points, from the worst</summary>{}</details>\n",
      results.draws, rate, rows.size(), html_table({"point", "failure rate", "interval"}, rows));
}

std::string overview(const Results& results) {
  const Value* model = results.setting("plant", "model");
  return fmt::format("<h1>deepcgs report: {}</h1>\n<p>Finished runs: {} of {}. Failed: {}.{}",
                     escaped(model != nullptr ? model->text : ""), results.finished,
                     results.grid.points() * results.draws, results.failed, failure_rates(results));
}

/// The columns that tell the first runs apart, and fit the page. summary.csv has them all.
std::vector<std::size_t> shown_columns(const Results& results) {
  const std::vector<Names>& rows = results.first_rows;
  const auto rank_of = [&](std::size_t c) {
    const std::string& name = results.header[c];
    const bool varies =
        std::ranges::any_of(rows, [&](const Names& row) { return row[c] != rows[0][c]; });
    if (name == "run" || name == "status" || name == "rmse") return 0;
    if (std::ranges::count(results.grid.axes(), name, &Axis::key) > 0) return varies ? 1 : 4;
    if (std::ranges::count(kMetrics, name) > 0) return 2;
    const bool matters = varies || (name == "unsolved_steps" && rows[0][c] != "0") ||
                         name.starts_with("mean_change_");
    return matters && !name.starts_with("drawn.") ? 3 : 4;
  };
  std::vector<std::size_t> shown;
  for (int rank = 0; rank < 4; ++rank) {
    for (std::size_t c = 0; c < results.header.size() && shown.size() < kMostColumns; ++c) {
      if (rank_of(c) == rank) shown.push_back(c);
    }
  }
  std::ranges::sort(shown);
  return shown;
}

std::string run_table(const Results& results) {
  if (results.first_rows.empty()) return "";
  const bool several = results.first_rows.size() > 1;
  Names header;
  std::vector<Names> rows(results.first_rows.size());
  for (const std::size_t c : shown_columns(results)) {
    std::string name = results.short_name(results.header[c]);
    // Words may go on a second line.
    if (name == results.header[c]) std::ranges::replace(name, '_', ' ');
    header.push_back(name);
    const bool relative = several && results.header[c] == "solve_seconds";
    if (relative) header.emplace_back("relative time");
    for (std::size_t k = 0; k < rows.size(); ++k) {
      const std::string& cell = results.first_rows[k][c];
      const bool fractional = cell.find('.') != std::string::npos && !std::isnan(csv_number(cell));
      rows[k].push_back(fractional ? brief(csv_number(cell)) : excerpt(cell));
      if (relative)
        rows[k].push_back(
            fmt::format("{:.3g}×", csv_number(cell) / csv_number(results.first_rows[0][c])));
    }
  }
  std::string table = html_table(header, rows);
  if (rows.size() <= 12) return table;
  return fmt::format("<details><summary>The first {} rows of summary.csv</summary>{}</details>\n",
                     rows.size(), table);
}

}  // namespace

std::filesystem::path write_report_file(Results results) {
  results.find_trajectories();
  std::string study = to_toml(results.study);
  if (study.size() > kMaxStudyText)
    study = study.substr(0, study.rfind('\n', kMaxStudyText)) + "\n# The rest is in study.toml.";
  std::filesystem::path path = results.folder / "report.html";
  write_atomically(
      path,
      html_page(overview(results) + accuracy_section(results) + run_table(results) +
                trajectory_section(results) + sweep_section(results) + statistics_section(results) +
                "<h2>The study</h2>\n<details><summary>study.toml</summary><pre>" + escaped(study) +
                "</pre></details>\n"));
  return path;
}

std::filesystem::path rewrite_study_report(const std::filesystem::path& folder) {
  std::error_code error;
  if (!std::filesystem::exists(folder / "study.toml", error) ||
      !std::filesystem::exists(folder / "summary.csv", error)) {
    throw InputError(folder.string() +
                     " is not a result folder: it lacks study.toml or summary.csv");
  }
  const FolderLock lock(folder);
  Results results(folder);
  results.read_rows();
  return write_report_file(std::move(results));
}

}  // namespace deepcgs::detail
