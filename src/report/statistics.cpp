// Histograms of the metrics, and the worst runs.

#include <fmt/format.h>

#include <algorithm>

#include "src/report/chart.hpp"
#include "src/report/results.hpp"

namespace deepcgs::detail {
namespace {

class Histogram {
 public:
  Histogram(const Spread& spread, std::int64_t runs)
      : decades_(spread.low > 0 && spread.high > 30 * spread.low),
        low_(scaled(spread.low)),
        width_(std::max(scaled(spread.high) - low_, 1e-3 * std::abs(low_) + 1e-12)),
        counts_(static_cast<std::size_t>(
            std::clamp(2 * std::sqrt(static_cast<double>(runs)), 5.0, 40.0))) {}

  void add(double value) {
    const auto bins = static_cast<double>(counts_.size());
    if (std::isfinite(value))
      ++counts_[static_cast<std::size_t>(
          std::clamp((scaled(value) - low_) / width_ * bins, 0.0, bins - 1))];
  }

  std::string svg(const std::string& name) const {
    Chart chart{"Runs by " + name, decades_ ? "logarithmic scale" : "", 470, 190, decades_};
    Series outline;
    for (std::size_t k = 0; k < counts_.size(); ++k) {
      for (const std::size_t edge : {k, k + 1}) {
        outline.x.push_back(low_ + width_ * static_cast<double>(edge) /
                                       static_cast<double>(counts_.size()));
        outline.y.push_back(counts_[k]);
      }
    }
    chart.bands.push_back({{{low_, low_ + width_}, {0, 0}}, outline, 0.7});
    return chart.svg();
  }

 private:
  double scaled(double value) const { return decades_ ? std::log10(value) : value; }

  bool decades_;
  double low_;
  double width_;
  std::vector<double> counts_;
};

std::string histograms(const Results& results) {
  const std::int64_t ok = results.finished - results.failed;
  if (ok < 9 ||
      std::ranges::any_of(results.spreads, [](const Spread& s) { return s.low > s.high; }))
    return "";
  std::vector<Histogram> all;
  all.reserve(kMetrics.size());
  for (const Spread& spread : results.spreads) all.emplace_back(spread, ok);
  results.each_run([&](const RunRow& row) {
    for (std::size_t k = 0; k < all.size() && row.ok(); ++k) all[k].add(row.metrics.at(k));
  });
  std::vector<Names> rows;
  std::string charts;
  for (std::size_t k = 0; k < all.size(); ++k) {
    const Spread& spread = results.spreads.at(k);
    rows.push_back({kMetrics.at(k), brief(spread.low), brief(spread.sum / static_cast<double>(ok)),
                    brief(spread.high)});
    charts += all[k].svg(kMetrics.at(k));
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
                    fmt::format("deepcgs run study.toml --replay {0} --out replay-{0}", row.run),
                    results.describe(row.run / results.draws)});
  }
  return "<h2>Worst runs</h2>\n" +
         html_table({"run", "status", "rmse", "to replay it, from this folder",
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
