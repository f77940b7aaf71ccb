// Heat maps of a sweep, and its best settings.

#include <fmt/format.h>

#include <algorithm>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxCells = 16;
constexpr std::size_t kMaxMaps = 6;
constexpr std::size_t kBestPoints = 5;

/// An axis as one side of a map. A long one is pooled into groups of neighbours.
struct Side {
  const Grid* grid;
  std::size_t axis;  ///< Past the last one for a side that has a single cell.

  std::size_t values() const {
    return axis < grid->axes().size() ? grid->axes()[axis].values.size() : 1;
  }
  std::size_t pool() const { return (values() + kMaxCells - 1) / kMaxCells; }
  std::size_t cells() const { return (values() + pool() - 1) / pool(); }
  std::size_t cell_of(std::int64_t point) const {
    return values() > 1 ? grid->index(point, axis) / pool() : 0;
  }
  std::string key() const { return values() > 1 ? grid->axes()[axis].key : ""; }
  std::string label(std::size_t cell) const {
    if (values() == 1) return "rmse";
    return short_label(grid->axes()[axis], cell * pool()) + (pool() > 1 ? "…" : "");
  }
};

std::string heat_cell(double rmse, double best, double worst) {
  if (std::isnan(rmse)) return "<td>–</td>";
  if (std::isinf(rmse)) return R"(<td class="failed">failed</td>)";
  const double fraction =
      worst > best && best > 0 ? std::log(rmse / best) / std::log(worst / best) : 0;
  return fmt::format(R"(<td style="background:hsl(205,65%,{:.0f}%);color:{}"{}>{:.3g}</td>)",
                     95 - 65 * fraction, fraction > 0.6 ? "#fff" : "#111",
                     rmse == best ? R"( class="best")" : "", rmse);
}

std::string heat_map(const Results& results, Side down, Side across) {
  std::vector<double> cells(down.cells() * across.cells(), NAN);
  for (std::int64_t point = 0; point < results.grid.points(); ++point) {
    double& cell = cells[down.cell_of(point) * across.cells() + across.cell_of(point)];
    cell = std::fmin(cell, results.points[point].rmse());
  }
  double best = HUGE_VAL;
  double worst = 0;
  for (const double cell : cells) {
    if (!std::isfinite(cell)) continue;
    best = std::min(best, cell);
    worst = std::max(worst, cell);
  }
  std::string html = fmt::format(
      R"(<div class="scroll"><table class="heat"><tr><th rowspan="2">{}</th><th colspan="{}">{}</th></tr><tr>)",
      escaped(results.short_name(down.key())), across.cells(),
      escaped(results.short_name(across.key())));
  for (std::size_t j = 0; j < across.cells(); ++j)
    html += "<th>" + escaped(across.label(j)) + "</th>";
  for (std::size_t i = 0; i < down.cells(); ++i) {
    html += "</tr>\n<tr><th>" + escaped(down.label(i)) + "</th>";
    for (std::size_t j = 0; j < across.cells(); ++j)
      html += heat_cell(cells[i * across.cells() + j], best, worst);
  }
  return html + "</tr></table></div>\n";
}

std::string best_settings(const Results& results) {
  std::vector<std::int64_t> best;
  const auto rmse = [&](std::int64_t point) { return results.points[point].rmse(); };
  for (std::int64_t point = 0; point < results.grid.points(); ++point) {
    if (std::isfinite(rmse(point))) keep_lowest(best, kBestPoints, point, rmse);
  }
  std::vector<Names> rows;
  rows.reserve(best.size());
  for (const std::int64_t point : best)
    rows.push_back(
        {brief(rmse(point)), std::to_string(point * results.draws), results.describe(point)});
  return "<h2>Best settings</h2>\n" +
         html_table({results.draws > 1 ? "mean rmse" : "rmse", "first run", "settings"}, rows);
}

}  // namespace

std::string sweep_section(const Results& results) {
  std::vector<Side> sides;
  for (std::size_t axis = 0; axis < results.grid.axes().size(); ++axis) {
    if (const Side side{&results.grid, axis}; side.values() > 1) sides.push_back(side);
  }
  if (sides.empty() || results.finished < 2) return "";
  if (sides.size() == 1) sides.push_back({&results.grid, results.grid.axes().size()});
  std::string html =
      best_settings(results) +
      "<h2>Heat maps of the RMSE</h2>\n<p>Each cell shows the best of the settings that "
      "fall in it, as the mean over their draws. Lighter is better, and the best cell is "
      "outlined.</p>\n";
  std::size_t maps = 0;
  for (std::size_t second = 1; second < sides.size(); ++second) {
    for (std::size_t first = 0; first < second && maps < kMaxMaps; ++first, ++maps)
      html += heat_map(results, sides[first], sides[second]);
  }
  return html;
}

}  // namespace deepcgs::detail
