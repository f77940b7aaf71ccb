#include "src/study/report/results.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "deepcgs/study.hpp"
#include "src/base/text.hpp"
#include "src/study/config/given_run.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/results/result_folder.hpp"
#include "src/study/statistics/distributions.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxStudyText = 20000;
constexpr std::size_t kMostColumns = 11;
constexpr std::size_t kListedPoints = 64;

/// Whether the study, an axis or a variant gives [monte_carlo] any noise or distribution.
bool is_random(const Value& value, const std::string& key) {
  if (key.ends_with(".runs") || key.ends_with(".seed")) return false;
  if (key.ends_with("monte_carlo.draws")) return true;
  if (value.is_number())
    return key.find("monte_carlo.") != std::string::npos && value.number() != 0;
  for (std::size_t k = 0; k < value.items.size(); ++k) {
    if (is_random(value.items[k], k < value.keys.size() ? key + "." + value.keys[k] : key))
      return true;
  }
  return false;
}

/// All the points of a sweep use the same draws, so each point gets its own confidence interval.
std::string rates_of(const Results& results, int PointScore::*counted, const std::string& subject) {
  const auto trials_at = [&](std::int64_t point) {
    return static_cast<double>(results.points[point].ok + results.points[point].failed);
  };
  const auto rate_at = [&](std::int64_t point) {
    return results.points[point].*counted / trials_at(point);
  };
  std::vector<std::int64_t> worst;
  for (std::int64_t point = 0; point < results.grid.points(); ++point) {
    if (trials_at(point) > 1)
      keep_lowest(worst, kListedPoints, point, [&](std::int64_t k) { return -rate_at(k); });
  }
  if (worst.empty() || !is_random(results.study, "")) return "";
  std::vector<Names> rows;
  for (const std::int64_t point : worst) {
    const auto [low, high] = wilson_interval(results.points[point].*counted, trials_at(point));
    rows.push_back({results.describe(point), fmt::format("{:.3g}%", 100 * rate_at(point)),
                    fmt::format("{:.3g}% to {:.3g}%", 100 * low, 100 * high)});
  }
  const std::string rate =
      fmt::format("rate of {} is {}, with a 95% confidence interval (Wilson) of {}.</p>\n", subject,
                  rows[0][1], rows[0][2]);
  if (results.grid.points() == 1) return "<p>The " + rate;
  return fmt::format(
      "<p>Every point of the sweep uses the same {} draws. At the worst point, the {}<details>"
      "<summary>The rates at {} points, worst first</summary>{}</details>\n",
      results.draws, rate, rows.size(), html_table({"point", "rate", "interval"}, rows));
}

std::string early_ends(const Results& results) {
  std::int64_t of_solver = results.failed;
  std::string others;
  for (const auto& [status, count] : results.statuses) {
    if (status != "bad_input" && std::ranges::count(kEndingNames, status) == 0) continue;
    of_solver -= count;
    others += fmt::format(" Runs with the status {}: {}.", escaped(status), count);
  }
  return fmt::format("Solver failures: {}.{}", of_solver, others);
}

std::string overview(const Results& results) {
  const Value* model = results.setting("plant", "model");
  std::int64_t unmet = 0;
  for (const PointScore& point : results.points) unmet += point.unmet;
  const bool judged = !results.requirements.empty();
  return fmt::format("<h1>deepcgs report: {}</h1>\n<p>Finished runs: {} of {}. {} {}</p>\n",
                     escaped(model != nullptr ? model->text : ""), results.finished,
                     results.column(kGivenColumns.front()) < results.header.size()
                         ? 1
                         : results.grid.points() * results.draws,
                     early_ends(results),
                     judged ? fmt::format("Runs that fail a requirement: {}.", unmet)
                            : "The study has no requirements, so a loop that controls badly is not "
                              "counted as a failure.");
}

/// Returns the columns that best distinguish the first runs, as many as fit the page.
std::vector<std::size_t> shown_columns(const Results& results) {
  const std::vector<Names>& rows = results.first_rows;
  const auto rank_of = [&](std::size_t c) {
    const std::string& name = results.header[c];
    const bool varies =
        std::ranges::any_of(rows, [&](const Names& row) { return row[c] != rows[0][c]; });
    if (name == "run" || name == "status" || name == "rmse" || name == "passed") return 0;
    if (std::ranges::count(results.grid.axes(), name, &Axis::key) > 0) return varies ? 1 : 4;
    if (std::ranges::count(results.metric_columns, c) > 0) return 2;
    const bool matters = varies || (name == "unsolved_steps" && rows[0][c] != "0") ||
                         name.starts_with("mean_change_");
    return matters && name != "draw" ? 3 : 4;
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
    // With spaces, a heading can wrap onto a second line.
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

std::filesystem::path write_page(const Results& results, const std::string& body) {
  std::string study = to_toml(results.study);
  if (study.size() > kMaxStudyText)
    study = study.substr(0, study.rfind('\n', kMaxStudyText)) + "\n# The rest is in study.toml.";
  std::filesystem::path path = results.folder / "report.html";
  write_atomically(
      path, html_page(body + "<h2>The study</h2>\n<details><summary>study.toml</summary><pre>" +
                      escaped(study) + "</pre></details>\n"));
  return path;
}

std::filesystem::path write_report_file(Results& results) {
  results.find_trajectories();
  results.settings->finish();
  if (results.finished > 0) write_settings_tables(results);
  const std::string rates =
      results.requirements.empty()
          ? rates_of(results, &PointScore::failed, "solver failures and other early ends")
          : rates_of(results, &PointScore::unmet, "runs that fail a requirement");
  const bool is_sweep = results.settings->count() > 1;
  return write_page(results, overview(results) + (is_sweep ? "" : rates) +
                                 best_settings_section(results) + axes_section(results) +
                                 pareto_section(results) +
                                 (is_sweep ? "<h2>Runs</h2>\n" + rates : "") + run_table(results) +
                                 accuracy_section(results) + trajectory_section(results) +
                                 distributions_section(results) + drawn_values_section(results) +
                                 worst_runs_section(results));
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
  if (results.finished > 1 && holds_given_runs(folder))
    throw InputError(
        folder.string() +
        " holds a verification that has not ended; `deepcgs verify --resume` completes it");
  return write_report_file(results);
}

}  // namespace deepcgs::detail
