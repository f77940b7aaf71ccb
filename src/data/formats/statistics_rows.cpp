// Finds unlabelled rows of sums, means and other statistics by their values.

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "src/data/formats/text_table.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMostStatistics = 6;
/// With fewer samples than this, a row could match a statistic by chance.
constexpr std::size_t kFewestSamples = 8;
/// The error that rounding for display may leave in a statistic, as a fraction of the column's
/// standard deviation.
constexpr double kRounding = 1e-3;

/// A sample often equals the minimum or the maximum, so only the statistics before kLeast are
/// evidence of a footer.
enum Statistic { kSum, kMean, kDeviation, kPopulationDeviation, kLeast, kGreatest, kStatistics };

struct Summary {
  std::array<double, kStatistics> values{0, 0, 0, 0, HUGE_VAL, -HUGE_VAL};

  explicit Summary(std::span<const double> samples) {
    double count = 0;
    double squares = 0;
    for (const double sample : samples) {
      if (std::isnan(sample)) continue;
      const double before = sample - values[kMean];
      values[kMean] += before / ++count;
      squares += before * (sample - values[kMean]);
      values[kLeast] = std::min(values[kLeast], sample);
      values[kGreatest] = std::max(values[kGreatest], sample);
    }
    values[kSum] = count * values[kMean];
    values[kDeviation] = std::sqrt(squares / (count - 1));
    values[kPopulationDeviation] = std::sqrt(squares / count);
  }
  bool varies() const { return values[kDeviation] > 0; }
};

/// The statistic that the row holds in every column that varies, or kStatistics.
int statistic_in(const Table& table, const std::vector<Summary>& summaries, std::size_t row) {
  for (int statistic = 0; statistic < kStatistics; ++statistic) {
    int agreeing = 0;
    bool all = true;
    for (std::size_t c = 0; c < summaries.size() && all; ++c) {
      const double value = table.columns[c].values[row];
      if (std::isnan(value) || !summaries[c].varies()) continue;
      all = std::abs(value - summaries[c].values.at(statistic)) <=
            kRounding * summaries[c].values[kDeviation];
      agreeing += value != 0 ? 1 : 0;
    }
    if (all && agreeing >= 2) return statistic;
  }
  return kStatistics;
}

}  // namespace

void drop_statistics(Table& table) {
  const std::size_t rows = table.lines.size();
  for (std::size_t count = kMostStatistics; count > 0; --count) {
    if (rows < kFewestSamples + count) continue;
    const std::size_t samples = rows - count;
    std::vector<Summary> summaries;
    for (const Column& column : table.columns)
      summaries.emplace_back(std::span(column.values).first(samples));
    std::vector<int> found;
    for (std::size_t row = samples; row < rows; ++row)
      found.push_back(statistic_in(table, summaries, row));
    // A settled signal may equal its mean in several rows, so a footer must not repeat a statistic.
    std::ranges::sort(found);
    if (found.back() == kStatistics || found.front() >= kLeast ||
        std::ranges::adjacent_find(found) != found.end())
      continue;
    table.warnings.push_back(
        fmt::format("from {} on, the rows were taken for a footer, as they hold sums or statistics "
                    "of those above",
                    table.place_of(samples)));
    return table.keep_rows(samples);
  }
}

}  // namespace deepcgs::detail
