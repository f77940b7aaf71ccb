#pragma once

// Products with a Hankel matrix, straight from the signals that define it. Those fit in the
// level-1 cache, where the matrix itself would stream from level 3.

#include <optional>
#include <span>
#include <vector>

#include "kernels/team.hpp"

namespace deepcgs::detail {

/// A(i, j) = signal[rows[i].plus + times[j]] − signal[rows[i].minus + times[j]].
struct WindowSource {
  struct Row {
    int plus;
    int minus;  ///< Negative if nothing is subtracted.
  };
  std::vector<double> signal;
  std::vector<Row> rows;
  std::vector<int> times;

  double entry(int i, int j) const {
    const double value = signal[rows[i].plus + times[j]];
    return rows[i].minus < 0 ? value : value - signal[rows[i].minus + times[j]];
  }
};

class Windows {
 public:
  /// Empty if the columns are too scattered to gain anything, or if subtracting after the product
  /// would cancel too many digits. The rows are divided by `scale`.
  static std::optional<Windows> if_worthwhile(const WindowSource& source, const double* scale);

  /// Doubles of scratch that the products need.
  int scratch_size() const { return static_cast<int>(starts_.size()); }
  int time_of(int column) const { return times_[column]; }

  void multiply(const double* g, double* z, double* scratch) const;
  void multiply_transposed(const double* y, double* result, double* scratch) const;
  /// The same on some of the columns, given by their times.
  void multiply(std::span<const int> times, const double* g, double* z, double* scratch) const;
  void multiply_transposed(std::span<const int> times, const double* y, double* result,
                           double* scratch) const;

 private:
  struct Row {
    int plus;  ///< Indices into starts_.
    int minus;
    double factor;
  };
  /// Entries first, first + 1, ... of a list that rise in steps of one.
  struct Run {
    int first;
    int length;
  };
  static std::vector<Run> runs_in(const std::vector<int>& values);
  void combine(const double* window_values, double* z) const;
  void distribute(const double* y, double* window_values) const;

  std::vector<double> signal_;
  std::vector<int> starts_;
  std::vector<int> times_;
  std::vector<Row> rows_;
  std::vector<Run> start_runs_;
  std::vector<Run> time_runs_;
};

}  // namespace deepcgs::detail
