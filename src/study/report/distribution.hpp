#pragma once

// The spread of a metric over any number of runs, from one pass in constant memory.

#include <cmath>
#include <cstdint>
#include <vector>

namespace deepcgs::detail {

/// Exact counts in equal bins. The range need not be known first: bin k covers k to k + 1 widths,
/// and when the values outgrow the bins, the width doubles and pairs of bins merge.
class Histogram {
 public:
  static constexpr std::size_t kMostBins = 56;

  /// For a finite value.
  void add(double value);
  /// Merges bins until at most that many are left, which must be 2 or more.
  void coarsen_to(std::size_t bins);

  const std::vector<std::int64_t>& counts() const { return counts_; }
  /// Where that bin starts.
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
  Histogram logarithms;  ///< To base 10, of the positive values.

  /// Passes over a value that is not finite.
  void add(double value);
};

}  // namespace deepcgs::detail
