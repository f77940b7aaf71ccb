// The effect of each axis of a sweep, and heat maps of those that matter.

#include <fmt/format.h>

#include <algorithm>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxCells = 16;
constexpr std::size_t kMostMappedAxes = 4;
constexpr std::size_t kMostProfiles = 8;
/// An axis with a smaller fraction of the variance is left out of the maps, unless it ranks first.
constexpr double kLeastMappedEffect = 1e-3;

/// An axis as one side of a heat map. A long axis is pooled into groups of neighbouring values.
struct Side {
  const Grid* grid;
  std::size_t axis;  ///< An index past the last axis gives a side with a single cell.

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
    if (values() == 1) return "";
    return short_label(grid->axes()[axis], cell * pool()) + (pool() > 1 ? "…" : "");
  }
};

/// Returns the best setting in each cell, row by row, or −1 for a cell without runs.
std::vector<std::int64_t> best_in_cells(const Settings& settings, Side down, Side across) {
  std::vector<std::int64_t> cells(down.cells() * across.cells(), -1);
  for (const std::int64_t setting : settings.order()) {
    const std::int64_t point = settings.first_point(setting);
    std::int64_t& cell = cells[down.cell_of(point) * across.cells() + across.cell_of(point)];
    if (cell < 0) cell = setting;
  }
  return cells;
}

std::string heat_cell(const Settings& settings, std::int64_t setting, double worst) {
  if (setting < 0) return "<td>–</td>";
  const double score = settings.score(setting);
  if (std::isinf(score)) return R"(<td class="failed">failed</td>)";
  const double best = settings.score(settings.order().front());
  const double fraction = !(worst > best) ? 0
                          : best > 0      ? std::log(score / best) / std::log(worst / best)
                                          : (score - best) / (worst - best);
  return fmt::format(R"(<td style="background:hsl(205,65%,{:.0f}%);color:{}"{}>{:.3g}</td>)",
                     95 - 65 * fraction, fraction > 0.6 ? "#fff" : "#111",
                     settings.rank(setting) == 1 ? R"( class="best")" : "",
                     settings.mean(setting, settings.ranking().by).value);
}

std::string heat_map(const Results& results, Side down, Side across) {
  const Settings& settings = *results.settings;
  const std::vector<std::int64_t> cells = best_in_cells(settings, down, across);
  double worst = -HUGE_VAL;
  for (const std::int64_t cell : cells) {
    if (cell >= 0 && std::isfinite(settings.score(cell)))
      worst = std::max(worst, settings.score(cell));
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
      html += heat_cell(settings, cells[i * across.cells() + j], worst);
  }
  return html + "</tr></table></div>\n";
}

/// Charts the best setting at each value of an axis, with its confidence interval.
std::string profile(const Results& results, Side side) {
  const Settings& settings = *results.settings;
  const Ranking& ranking = settings.ranking();
  Chart chart{"The best mean " + ranking.metrics[ranking.by], results.short_name(side.key()), 470,
              210};
  chart.logarithmic = true;
  Series means;
  for (const std::int64_t setting : best_in_cells(settings, side, {side.grid, SIZE_MAX})) {
    const auto place = static_cast<double>(chart.x_names.size());
    const bool sound = setting >= 0 && std::isfinite(settings.score(setting));
    const Mean mean = sound ? settings.mean(setting, ranking.by) : Mean{};
    chart.x_names.push_back(side.label(chart.x_names.size()) + (sound ? "" : " ✗"));
    means.x.push_back(place);
    means.y.push_back(mean.value);
    chart.lines.push_back(
        {{{place, place}, {mean.interval[0], mean.interval[1]}}, series_colour(0)});
  }
  chart.dots = {{means, series_colour(0)}};
  return chart.svg();
}

}  // namespace

std::string axes_section(const Results& results) {
  const Settings& settings = *results.settings;
  if (settings.count() == 1 || results.finished < 2) return "";
  const std::string metric = escaped(settings.ranking().metrics[settings.ranking().by]);
  std::vector<BarRow> rows;
  std::vector<Side> mapped;
  std::string profiles;
  for (const auto& [axis, effect] : ranked_axes(settings)) {
    const Side side{&results.grid, axis};
    if (side.values() == 1) continue;
    rows.emplace_back(side.key()).bars = {{effect, fmt::format("{:.1f}%", 100 * effect)}};
    if (rows.size() <= kMostProfiles) profiles += profile(results, side);
    if (mapped.size() < (effect < kLeastMappedEffect ? 1 : kMostMappedAxes)) mapped.push_back(side);
  }
  if (mapped.size() == 1) mapped.insert(mapped.begin(), {&results.grid, SIZE_MAX});
  std::string html = fmt::format(
      "<h2>The effect of each axis</h2>\n{}{}<h2>Heat maps of the mean {}</h2>\n<p>Each cell shows "
      "the best of the settings that fall in it. Lighter is better, and the best cell is "
      "outlined.</p>\n",
      rows.size() == 1
          ? ""
          : fmt::format("<p>An axis's effect is the fraction of the variance of {} among the "
                        "settings that the axis causes, alone or together with other axes.</p>\n",
                        metric) +
                bar_table({"Axis", "Effect"}, rows),
      captioned(profiles,
                "Each dot is the best setting that has that value, with its interval. A cross "
                "marks a value at which every setting has failures."),
      metric);
  for (std::size_t second = 1; second < mapped.size(); ++second) {
    for (std::size_t first = 0; first < second; ++first)
      html += heat_map(results, mapped[first], mapped[second]);
  }
  return html;
}

}  // namespace deepcgs::detail
