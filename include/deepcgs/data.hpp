#pragma once

// Logged data, their Hankel matrices, and a check of whether they can support a controller.

#include <optional>
#include <string>
#include <vector>

#include "deepcgs/eigen.hpp"

namespace deepcgs {

/// The direction in which Schedule::trend_output has moved over the past window. A schedule with a
/// trend output divides each region's data into three slices, one for each trend.
enum class Trend {
  /// The output is rising faster than Region::trend_threshold.
  up,
  /// The slope is within the threshold, or the schedule has no trend output.
  hold,
  /// The output is falling faster than Region::trend_threshold.
  down,
};

/// Consecutive samples of a plant at a fixed rate, with time along the rows. No window spans two
/// records, so begin a new record after each gap.
struct Record {
  /// The inputs, which must all be finite.
  Eigen::MatrixXd u;
  /// The outputs, which must be finite and have as many rows as `u`. Each row holds the output that
  /// was measured after that row's input had acted, so u(k) is paired with y(k + 1). See
  /// shift_outputs().
  Eigen::MatrixXd y;
  /// The external scheduling signals. They are needed if the schedule uses any and `region` is not
  /// given.
  Eigen::MatrixXd signals{};
  /// The region that receives all the windows of this record. Without it, each window is assigned
  /// separately, and a window that spans two regions is dropped.
  std::optional<int> region{};
  /// The trend that receives all the windows of this record. Without it, each window is assigned by
  /// its own slope.
  std::optional<Trend> trend{};
};

/// Converts rows that pair u(k) with y(k), as most loggers write them, to the pairing of a Record.
/// With an `output_shift` of 1 each record loses one row, and with 0 the records are returned
/// unchanged.
std::vector<Record> shift_outputs(std::vector<Record> records, int output_shift);

/// Returns the block Hankel matrix of a signal, in which column j stacks the signal's rows j to j +
/// depth − 1. For T samples of m channels, its size is m·depth × (T − depth + 1). A Controller
/// builds its own Hankel matrices.
Eigen::MatrixXd hankel(const Eigen::MatrixXd& signal, int depth);

/// Returns the Hankel matrices of several signals side by side. A signal with fewer than `depth`
/// rows adds no column.
Eigen::MatrixXd mosaic_hankel(const std::vector<Eigen::MatrixXd>& signals, int depth);

/// A test of the conditions of Willems' fundamental lemma, with t_ini taken as the plant's order.
/// If the data meet the conditions, their windows span every trajectory of a linear plant.
struct Excitation {
  /// Whether the inputs' Hankel matrix has full row rank, and there are enough columns.
  bool persistently_exciting = false;
  /// The number of windows of t_ini + horizon samples in the data.
  long columns = 0;
  /// The rank of the inputs' Hankel matrix, with the means removed. Constant, periodic and mutually
  /// dependent inputs give a rank that is too low.
  int input_rank = 0;
  /// The rank that the inputs' Hankel matrix needs, which is its number of rows.
  int required_rank = 0;
  /// The condition number of the inputs' Hankel matrix, with each input scaled to unit variance. A
  /// large value means that some input patterns hardly occur, so noise dominates the response to
  /// them.
  double condition = 0;
  /// The number of further samples that are needed to give enough columns.
  long samples_needed = 0;
};

/// The findings of check_data(), which `deepcgs check` also prints.
struct DataCheck {
  /// The number of samples in all the records.
  long samples = 0;
  /// The mean of each input over all the records.
  Eigen::VectorXd input_mean;
  /// The mean of each output over all the records.
  Eigen::VectorXd output_mean;
  /// The test of whether the inputs are persistently exciting.
  Excitation excitation;
  /// The rank of the Hankel matrix of the inputs and outputs together. For a linear plant without
  /// noise, it exceeds the inputs' rank by the plant's order. Noise makes the rank full.
  int rank = 0;
  /// The number of rows in the Hankel matrix of the inputs and outputs together.
  int rows = 0;
  /// The fit of each output's prediction over the whole horizon, as 100 (1 − ‖error‖ / ‖y − mean‖).
  /// It is measured on the last quarter of the windows, which are left out of the predictor. An
  /// entry is NaN if there are too few windows, or if the output is constant.
  Eigen::VectorXd fit_percent;
  /// The number of windows on which `fit_percent` was measured.
  long validation_windows = 0;
  /// The reasons why the log may not support a controller, each with advice. The list is empty if
  /// the check found no problem.
  std::vector<std::string> doubts{};
};

/// Tests whether the records can support a controller with this past window and horizon. Poor data
/// are reported in the result. Throws InputError for malformed records.
DataCheck check_data(const std::vector<Record>& records, int t_ini, int horizon);

}  // namespace deepcgs
