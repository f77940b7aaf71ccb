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
  /// The rows of `samples` that have `order` rows before them in some window.
  std::vector<int> rows_after(int order) const;
};

struct WindowPlace {
  int record;
  int start;
};

/// For a message: " of record 2", or nothing if there is only one.
std::string of_record(const std::vector<Record>& records, std::size_t index);

/// Throws InputError unless the records agree in their sizes.
void validate_sizes(const std::vector<Record>& records);
/// They must be finite too.
void validate_records(const std::vector<Record>& records);

/// Throws InputError unless both are sensible.
void validate_window(int t_ini, int horizon);

std::vector<WindowPlace> all_windows(const std::vector<Record>& records, int depth);

/// The places must be in order.
WindowSet gather_windows(const std::vector<Record>& records, const std::vector<WindowPlace>& places,
                         int depth);

/// H Hᵀ for the given windows of `samples`, whose row (channel · depth + lag) is that of H.
/// It takes time in proportion to the samples times the depth.
Eigen::MatrixXd hankel_gram(const Eigen::MatrixXd& samples, const std::vector<int>& times,
                            int depth);

/// Each column less its mean, over its standard deviation; zero where it is constant.
Eigen::MatrixXd standardised(const Eigen::MatrixXd& samples);

/// Of a matrix whose Gram matrix has these eigenvalues.
int rank_from_gram(const Eigen::VectorXd& eigenvalues);

Excitation excitation_of(const WindowSet& windows, int t_ini);

/// The cause and the remedy, for data that are not persistently exciting.
std::string describe_weakness(const Excitation& excitation);

}  // namespace deepcgs::detail
