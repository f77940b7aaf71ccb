#pragma once

// A mosaic Hankel matrix, held as the signals that define it.

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// The most samples in a window.
inline constexpr int kMaxDepth = 10000;

struct WindowSet {
  int inputs = 0;
  int depth = 0;
  /// The inputs and then the outputs of every stretch that holds a window, end to end.
  Eigen::MatrixXd samples;
  /// The row of `samples` at which each window starts, ascending.
  std::vector<int> times;

  int channels() const { return static_cast<int>(samples.cols()); }
  int columns() const { return static_cast<int>(times.size()); }
  /// Returns the rows of `samples` that have at least `order` rows before them in some window.
  std::vector<int> rows_after(int order) const;
};

struct WindowPlace {
  int record;
  int start;
};

/// Returns a phrase such as " of record 2" for a message, or an empty string if there is only one
/// record.
std::string of_record(const std::vector<Record>& records, std::size_t index);

/// Throws InputError unless the records agree in their sizes.
void validate_sizes(const std::vector<Record>& records);
/// As validate_sizes(), and also throws InputError if a value is not finite.
void validate_records(const std::vector<Record>& records);

/// Throws InputError unless both are at least 1, and their sum is at most kMaxDepth.
void validate_window(int t_ini, int horizon);

std::vector<WindowPlace> all_windows(const std::vector<Record>& records, int depth);

/// Collects the windows at those places, which must be in ascending order.
WindowSet gather_windows(const std::vector<Record>& records, const std::vector<WindowPlace>& places,
                         int depth);

/// Returns H Hᵀ for the Hankel matrix H of the given windows of `samples`. The rows of H are
/// indexed by channel · depth + lag. The cost is proportional to the number of samples times the
/// depth.
Eigen::MatrixXd hankel_gram(const Eigen::MatrixXd& samples, const std::vector<int>& times,
                            int depth);

/// Subtracts each column's mean and divides by its standard deviation. A constant column becomes
/// zero.
Eigen::MatrixXd standardised(const Eigen::MatrixXd& samples);

/// Returns the rank of a matrix whose Gram matrix has these eigenvalues.
int rank_from_gram(const Eigen::VectorXd& eigenvalues);

Excitation excitation_of(const WindowSet& windows, int t_ini);

/// Returns a message with the cause and the remedy, for data that are not persistently exciting.
std::string describe_weakness(const Excitation& excitation);

}  // namespace deepcgs::detail
