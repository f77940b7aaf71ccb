// Histograms of the metrics, and the worst runs.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"

namespace deepcgs::detail {
namespace {

std::string histogram_chart(const std::string& name, const Distribution& metric,
                            const std::vector<double>& limits) {
  const bool decades = metric.low > 0 && metric.high > 30 * metric.low &&
                       std::ranges::all_of(limits, [](double limit) { return limit > 0; });
  Histogram histogram = decades ? metric.logarithms : metric.values;
  histogram.coarsen_to(static_cast<std::size_t>(3 * std::sqrt(static_cast<double>(metric.count))) +
                       2);
  Series outline;
  for (std::size_t k = 0; k < histogram.counts().size(); ++k) {
    for (const std::size_t edge : {k, k + 1}) {
      outline.x.push_back(histogram.edge(edge));
      outline.y.push_back(static_cast<double>(histogram.counts()[k]));
    }
  }
  outline.x.push_back(outline.x.back());
  outline.y.push_back(0);
  // Tick labels have few digits, so the axis must span at least a thousandth of its values.
  double low = outline.x.front();
  double high = std::max(outline.x.back(), low + 1e-3 * std::abs(low) + 1e-12);
  Chart chart{"Runs by " + name, decades ? "logarithmic scale" : "", 470, 190, decades};
  for (const double limit : limits) {
    const double place = decades ? std::log10(limit) : limit;
    chart.markers.push_back({place, "limit"});
    low = std::min(low, place - 0.05 * (high - place));
    high = std::max(high, place + 0.1 * (place - low));
  }
  chart.bands.push_back({{{low, high}, {0, 0}}, outline, 0.7});
  return chart.svg();
}

/// Returns the limits with which the requirements compare the column. The limit of a margin is 0.
std::vector<double> limits_of(const Results& results, std::size_t column) {
  if (std::ranges::count(results.margin_columns, column) > 0) return {0};
  std::vector<double> limits;
  for (const Requirement& own : results.requirements) {
    for (const auto& [c, limit] : own.limits()) {
      if (c == static_cast<int>(column)) limits.push_back(limit);
    }
  }
  return limits;
}

}  // namespace

std::string distributions_section(const Results& results) {
  const std::int64_t ok = results.finished - results.failed;
  if (ok < 9) return "";
  const bool verified = !results.population.empty();
  std::vector<Names> rows;
  std::array<std::string, 2> charts;  // The charts that have a limit, and then the others.
  for (const auto& [column, metric] : results.distributions) {
    const std::string& name = results.header[column];
    if (verified && !results.is_judged(name)) continue;
    const std::vector<double> limits = limits_of(results, column);
    const bool known = metric.count > 0;
    rows.push_back(
        {name, brief(known ? metric.low : NAN),
         brief(metric.sum / static_cast<double>(metric.count)), brief(known ? metric.high : NAN),
         fmt::format("{:g}", fmt::join(limits, ", ")),
         metric.count < ok ? fmt::format("{} have no finite value", ok - metric.count) : ""});
    if (known) charts.at(limits.empty() ? 1 : 0) += histogram_chart(name, metric, limits);
  }
  return "<h2>Histograms of the metrics</h2>\n" +
         std::string(results.population == "worst_case"
                         ? "<p>These loops were chosen by the search, so they do not follow the "
                           "distributions of the draws.</p>\n"
                         : "") +
         html_table({fmt::format("over the {} runs that are ok", ok), "least", "mean", "most",
                     results.requirements.empty() ? "" : "limit", ""},
                    rows) +
         charts[0] + charts[1];
}

std::string worst_runs_section(const Results& results) {
  if (results.finished < 2) return "";
  constexpr std::size_t kMostListedValues = 8;
  const bool fast = results.audits.any_fast();
  std::vector<Names> rows;
  for (const RunRow& row : results.worst_rows) {
    Names unmet;
    for (std::size_t k = 0; k < results.requirements.size(); ++k) {
      if (row.numbers[results.margin_columns[k]] < 0)
        unmet.push_back(results.requirements[k].name());
    }
    Names values = {results.describe(row.run / results.draws)};
    std::erase(values, "");
    for (const std::size_t c :
         std::span(results.drawn_columns)
             .first(std::min(results.drawn_columns.size(), kMostListedValues)))
      values.push_back(results.drawn_name(c) + " = " + brief(row.numbers[c]));
    rows.push_back(
        {std::to_string(row.run),
         row.ok() && !unmet.empty() ? fmt::format("fails {}", fmt::join(unmet, ", ")) : row.status,
         brief(row.numbers[results.metric_columns[0]]), replay_command(results, row.run, fast),
         fmt::format("{}", fmt::join(values, ", "))});
  }
  return "<h2>Worst runs</h2>\n" +
         html_table(
             {"run", "outcome", "rmse",
              fast ? "to replay it exactly, from this folder" : "to replay it, from this folder",
              rows.front().back().empty() ? "" : "settings and drawn values"},
             rows);
}

}  // namespace deepcgs::detail
