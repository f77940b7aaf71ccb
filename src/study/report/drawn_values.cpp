// The charts that show at which drawn values the runs fail.

#include <fmt/format.h>

#include <algorithm>

#include "src/base/quantile.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kFewestPlotted = 4;
constexpr std::size_t kMostPlottedValues = 3;
constexpr std::size_t kMostPlottedRequirements = 8;

std::vector<double> column_of(const std::vector<RunRow>& rows, std::size_t column) {
  std::vector<double> values(rows.size());
  std::ranges::transform(rows, values.begin(),
                         [&](const RunRow& row) { return row.numbers[column]; });
  return values;
}

/// Returns Kuiper's statistic, the range of the difference between the two distribution functions.
/// It also detects values that gather in the middle, or at both ends.
double difference_of(std::vector<double> some, std::vector<double> all) {
  const auto is_unknown = [](double value) { return std::isnan(value); };
  for (std::vector<double>* values : {&some, &all}) {
    std::erase_if(*values, is_unknown);
    std::ranges::sort(*values);
  }
  const auto below = [](const std::vector<double>& values, double value) {
    return static_cast<double>(std::ranges::upper_bound(values, value) - values.begin()) /
           std::max(static_cast<double>(values.size()), 1.0);
  };
  double most = 0;
  double least = 0;
  for (const double value : all) {
    most = std::max(most, below(some, value) - below(all, value));
    least = std::min(least, below(some, value) - below(all, value));
  }
  return most - least;
}

/// Returns the columns of the drawn values, starting with the one that best separates the bad runs
/// from the others. If few runs fail, the worst tenth of the sample also counts as bad.
std::vector<std::size_t> ranked_values(const Results& results, std::vector<RunRow> bad,
                                       std::size_t measure, double sign) {
  if (bad.size() <= results.sample.size() / 20) {
    std::vector<RunRow> sorted = results.sample;
    std::ranges::stable_sort(sorted, {}, [&](const RunRow& row) {
      return std::isnan(row.numbers[measure]) ? -HUGE_VAL : sign * row.numbers[measure];
    });
    bad.insert(bad.end(), sorted.begin(), sorted.begin() + std::ssize(sorted) / 10 + 1);
  }
  std::map<std::size_t, double> differences;
  for (const std::size_t c : results.drawn_columns)
    differences[c] = difference_of(column_of(bad, c), column_of(results.sample, c));
  std::vector<std::size_t> ranked = results.drawn_columns;
  std::ranges::stable_sort(ranked, std::greater(), [&](std::size_t c) { return differences[c]; });
  return ranked;
}

std::string scatter(const Results& results, const std::vector<RunRow>& failures, std::size_t x,
                    std::size_t y, std::size_t measure) {
  const bool judged = !results.requirements.empty();
  std::vector<RunRow> good = results.sample;
  std::erase_if(good,
                [&](const RunRow& row) { return judged ? row.numbers[measure] < 0 : !row.ok(); });
  Chart chart{results.drawn_name(y) + " against " + results.drawn_name(x), results.drawn_name(x),
              470, 230};
  chart.dot_radius = 2;
  chart.dots = {{{column_of(good, x), column_of(good, y)}, series_colour(0)},
                {{column_of(failures, x), column_of(failures, y)}, series_colour(1)}};
  std::vector<double> finite = chart.dots[0].series.y;
  std::erase_if(finite, [](double value) { return !std::isfinite(value); });
  if (finite.size() > results.sample.size() / 2 &&
      std::ranges::count(results.drawn_columns, y) == 0)
    chart.keep_near(quantile_of(finite, 0.05), quantile_of(finite, 0.95));
  if (judged && y == measure) chart.levels = {0};
  return chart.svg();
}

std::string charts_of(const Results& results, const std::vector<RunRow>& failures,
                      std::size_t measure, bool is_margin) {
  const std::vector<std::size_t> ranked =
      ranked_values(results, failures, measure, is_margin ? 1 : -1);
  std::string html;
  const bool paired = !failures.empty() && ranked.size() > 1;
  if (paired) html += scatter(results, failures, ranked[0], ranked[1], measure);
  for (std::size_t k = 0; k < std::min(ranked.size(), failures.empty() ? 2 : kMostPlottedValues);
       ++k)
    html += scatter(results, failures, ranked[k], measure, measure);
  return html;
}

}  // namespace

std::string drawn_values_section(const Results& results) {
  if (results.drawn_columns.empty() || results.sample.size() < kFewestPlotted) return "";
  const std::size_t count = std::min(results.requirements.size(), kMostPlottedRequirements);
  std::string html = fmt::format(
      "<h2>{}</h2>\n<p>The blue dots are the good loops among the first {}{}. The orange dots are "
      "loops that {}. The charts show the drawn values that best separate the bad loops from the "
      "others. An outlier is drawn on the edge of its chart.</p>\n",
      count > 0 ? "Where the failures lie" : "Drawn values", results.sample.size(),
      results.grid.points() > 1 ? " with " + escaped(results.describe(0)) : "",
      count == 0                   ? "ended early"
      : results.population.empty() ? "fail the requirement"
                                   : "fail the requirement. They come from all the analyses, so "
                                     "their number says nothing of the probability");
  if (count == 0)
    return html + charts_of(results, results.failures[0], results.column("rmse"), false);
  for (std::size_t k = 0; k < count; ++k) {
    html += fmt::format("<h3>{}{}</h3>\n{}", escaped(results.requirements[k].name()),
                        results.failures[k].empty() ? ", which none of these loops fails" : "",
                        charts_of(results, results.failures[k], results.margin_columns[k], true));
  }
  return html;
}

}  // namespace deepcgs::detail
