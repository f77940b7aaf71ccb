#include "src/study/report/results.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "deepcgs/study.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxStudyText = 20000;

std::string overview(const Results& results) {
  const Value* model = results.setting("plant", "model");
  std::string html =
      fmt::format("<h1>deepcgs report: {}</h1>\n<p>Finished runs: {} of {}. Failed: {}.",
                  escaped(model != nullptr ? model->text : ""), results.finished,
                  results.grid.points() * results.draws, results.failed);
  if (results.finished > 1) {
    const auto trials = static_cast<double>(results.finished);
    const auto [low, high] = wilson_interval(static_cast<double>(results.failed), trials);
    html += fmt::format(
        " The failure rate is {:.3g}%, with a 95% confidence interval (Wilson) of {:.3g}% to "
        "{:.3g}%.",
        100 * static_cast<double>(results.failed) / trials, 100 * low, 100 * high);
  }
  return html + "</p>\n";
}

std::string run_table(const Results& results) {
  if (results.first_rows.empty()) return "";
  Names header = results.header;
  const auto time =
      static_cast<std::size_t>(std::ranges::find(header, "solve_seconds") - header.begin());
  const bool several = results.first_rows.size() > 1;
  if (several) header.insert(header.begin() + static_cast<long>(time) + 1, "relative time");
  std::vector<Names> rows;
  for (const Names& row : results.first_rows) {
    Names& cells = rows.emplace_back();
    for (const std::string& cell : row) {
      const bool fractional = cell.find('.') != std::string::npos && !std::isnan(csv_number(cell));
      cells.push_back(fractional ? brief(csv_number(cell)) : cell);
      if (several && cells.size() == time + 1)
        cells.push_back(
            fmt::format("{:.3g}×", csv_number(cell) / csv_number(results.first_rows[0][time])));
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
