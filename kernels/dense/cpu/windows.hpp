#pragma once

// Products with a Hankel matrix, computed directly from the signals that define it. The signals fit
// in the level-1 cache, whereas the matrix itself would stream from level 3.
//
// A product first multiplies the vector by each window of the signal, and keeps each result in a
// slot of the scratch. A row that is the difference of two windows is computed as a sum of windows
// of the signal's increments, so that the signal's level cancels before any rounding.

#include <optional>
#include <span>
#include <vector>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// A(i, j) = signal[rows[i].plus + times[j]] − signal[rows[i].minus + times[j]]. The times rise.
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
  /// A run of windows that start one sample apart. Slot `slot` holds zero, and the windows' slots
  /// follow it.
  struct Track {
    int start;
    int length;
    int slot;
    bool summed;  ///< The slots hold running sums.
  };
  /// A row of the product, which is factor · (slot `plus` − slot `minus`).
  struct Row {
    int plus;
    int minus;
    double factor;
  };

  /// Returns nothing if the columns are too scattered to gain any speed, or if the running sums
  /// would cancel too many digits. The rows are divided by `scale`.
  static std::optional<Windows> if_worthwhile(const WindowSource& source, const double* scale);

  /// The number of doubles of scratch that the products need.
  int scratch_size() const { return tracks_.back().slot + tracks_.back().length + 1; }
  /// The source's signal, and then its increments.
  const std::vector<double>& signal() const { return signal_; }
  const std::vector<Track>& tracks() const { return tracks_; }
  const std::vector<Row>& rows() const { return rows_; }
  const std::vector<int>& times() const { return times_; }

  void multiply(const double* g, double* z, double* scratch) const;
  void multiply_transposed(const double* y, double* result, double* scratch) const;
  /// The same two products for a subset of the columns, which are given by their times.
  void multiply(std::span<const int> times, const double* g, double* z, double* scratch) const;
  void multiply_transposed(std::span<const int> times, const double* y, double* result,
                           double* scratch) const;

 private:
  /// A run of entries of a list, starting at index `first`, whose values rise in steps of one.
  struct Run {
    int first;
    int length;
  };
  static std::vector<Run> runs_in(const std::vector<int>& values);
  void lay_tracks(const WindowSource& source);
  bool place_rows(const WindowSource& source, const double* scale);
  Track& track_of(int start);
  void combine(double* slots, double* z) const;
  void distribute(const double* y, double* slots) const;

  std::vector<double> signal_;
  std::vector<int> times_;
  std::vector<Run> time_runs_;
  std::vector<Track> tracks_;
  std::vector<Row> rows_;
};

}  // namespace deepcgs::detail
