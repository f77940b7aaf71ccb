#pragma once

// The spread of a metric over any number of runs, from one pass in constant memory.

#include <cmath>
#include <cstdint>
#include <vector>

namespace deepcgs::detail {

/// Exact counts in equal bins. The range need not be known in advance. The bin edges are multiples
/// of the width, and when the values outgrow the bins, the width doubles and pairs of bins merge.
class Histogram {
 public:
  static constexpr std::size_t kMostBins = 56;

  /// The value must be finite.
  void add(double value);
  /// Merges bins until at most `bins` are left. `bins` must be at least 2.
  void coarsen_to(std::size_t bins);

  const std::vector<std::int64_t>& counts() const { return counts_; }
  /// The lower edge of a bin.
  double edge(std::size_t bin) const { return (first_ + static_cast<double>(bin)) * width_; }

 private:
  double bin_of(double value) const { return std::floor(value / width_) - first_; }
  void extend_to(double value);
  void double_width();

  double width_ = 0;
  double first_ = 0;
  std::vector<std::int64_t> counts_;
};

struct Distribution {
  std::int64_t count = 0;
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  double sum = 0;
  Histogram values;
  Histogram logarithms;  ///< The base-10 logarithms of the positive values.

  /// Ignores a value that is not finite.
  void add(double value);
};

}  // namespace deepcgs::detail
