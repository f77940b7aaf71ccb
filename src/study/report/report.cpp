#include "src/study/report/results.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "deepcgs/study.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs {
namespace detail {
namespace {

constexpr const char* kHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>deepcgs report</title><style>
body{font:15px/1.45 system-ui,sans-serif;color:#111;background:#fff;max-width:980px;margin:24px auto;padding:0 16px}
h1{font-size:24px} h2{font-size:18px;margin:28px 0 8px} figure{margin:0} figcaption{color:#555;font-size:13px}
svg{max-width:100%;height:auto} polyline{fill:none;stroke-width:1.3;stroke-linejoin:round}
.grid{stroke:#e4e4e4} .switch{stroke:#8e44ad;stroke-dasharray:4 3} .mark{fill:#8e44ad;font-size:11px}
.tick{fill:#555;font-size:12px} .title{font-size:13px;font-weight:600}
.key{border-left:18px solid;padding:0 12px 0 5px;display:inline-block}
.scroll{overflow-x:auto;margin:8px 0} .scroll:has(.heat){display:inline-block;max-width:100%;margin-right:24px;vertical-align:top}
table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums}
th,td{padding:3px 9px;text-align:left;border-bottom:1px solid #e4e4e4} td{white-space:nowrap}
.heat td,.heat th{text-align:center} .best{outline:2px solid #d55e00;outline-offset:-2px} .failed{background:#f6d5cc}
pre{white-space:pre-wrap;font-size:12px}
</style></head><body>
)";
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
  write_atomically(path, kHead + overview(results) + accuracy_section(results) +
                             run_table(results) + trajectory_section(results) +
                             sweep_section(results) + statistics_section(results) +
                             "<h2>The study</h2>\n<details><summary>study.toml</summary><pre>" +
                             escaped(study) + "</pre></details>\n</body></html>\n");
  return path;
}

}  // namespace detail

std::filesystem::path write_report(const std::filesystem::path& folder) {
  std::error_code error;
  if (!std::filesystem::exists(folder / "study.toml", error) ||
      !std::filesystem::exists(folder / "summary.csv", error)) {
    throw InputError(folder.string() +
                     " is not a result folder: it lacks study.toml or summary.csv");
  }
  const detail::FolderLock lock(folder);
  detail::Results results(folder);
  results.read_rows();
  return detail::write_report_file(std::move(results));
}

}  // namespace deepcgs
