// Histograms of the metrics, and the worst runs.

#include <fmt/format.h>

#include <algorithm>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"

namespace deepcgs::detail {
namespace {

std::string histogram_chart(const std::string& name, const Distribution& metric) {
  const bool decades = metric.low > 0 && metric.high > 30 * metric.low;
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
  // Ticks have four digits, so the axis must span a thousandth of its values.
  const double low = outline.x.front();
  const double high = std::max(outline.x.back(), low + 1e-3 * std::abs(low) + 1e-12);
  Chart chart{"Runs by " + name, decades ? "logarithmic scale" : "", 470, 190, decades};
  chart.bands.push_back({{{low, high}, {0, 0}}, outline, 0.7});
  return chart.svg();
}

std::string histograms(const Results& results) {
  const std::int64_t ok = results.finished - results.failed;
  if (ok < 9) return "";
  std::vector<Names> rows;
  std::string charts;
  for (std::size_t k = 0; k < kMetrics.size(); ++k) {
    const Distribution& metric = results.distributions.at(k);
    if (metric.count == 0) continue;
    rows.push_back({kMetrics.at(k), brief(metric.low),
                    brief(metric.sum / static_cast<double>(metric.count)), brief(metric.high)});
    charts += histogram_chart(kMetrics.at(k), metric);
  }
  return "<h2>Histograms of the metrics</h2>\n" +
         html_table({fmt::format("over the {} runs that are ok", ok), "least", "mean", "most"},
                    rows) +
         charts;
}

std::string worst_runs(const Results& results) {
  if (results.finished < 2) return "";
  std::vector<Names> rows;
  for (const RunRow& row : results.worst_rows) {
    rows.push_back({std::to_string(row.run), row.status, brief(row.rmse()),
                    replay_command(results, row.run, results.audits.any_fast()),
                    results.describe(row.run / results.draws)});
  }
  return "<h2>Worst runs</h2>\n" +
         html_table({"run", "status", "rmse",
                     results.audits.any_fast() ? "to replay it exactly, from this folder"
                                               : "to replay it, from this folder",
                     results.grid.axes().empty() ? "" : "settings"},
                    rows);
}

}  // namespace

std::array<double, 2> wilson_interval(double failures, double trials) {
  constexpr double kZ = 1.959964;
  const double centre = failures + kZ * kZ / 2;
  const double reach = kZ * std::sqrt(failures * (trials - failures) / trials + kZ * kZ / 4);
  return {std::max(centre - reach, 0.0) / (trials + kZ * kZ),
          (centre + reach) / (trials + kZ * kZ)};
}

std::string statistics_section(const Results& results) {
  return histograms(results) + worst_runs(results);
}

}  // namespace deepcgs::detail
