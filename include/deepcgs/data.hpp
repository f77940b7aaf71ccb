#pragma once

// Logged data, their Hankel matrices, and a check of what they are good for.

#include <optional>
#include <string>
#include <vector>

#include "deepcgs/eigen.hpp"

namespace deepcgs {

/// The trend of Schedule::trend_output over the past window, which picks a region's slice of the
/// data. It is `hold` while the slope is within the region's threshold, and where there is no
/// trend.
enum class Trend { up, hold, down };

/// Consecutive samples of a plant at a fixed rate, with time along the rows. No window spans two
/// records, so begin a new one after each gap.
struct Record {
  /// The inputs and the outputs, with the same number of rows, all finite. A row holds an input and
  /// the output measured after it has acted: u(k) with y(k + 1). See shift_outputs().
  Eigen::MatrixXd u;
  Eigen::MatrixXd y;
  /// Externally measured scheduling signals, if the schedule uses any and `region` is not given.
  Eigen::MatrixXd signals{};
  /// For a record from an experiment of its own: all its windows go to this region, or this slice.
  /// Otherwise each window is sorted by itself, and one that spans two regions is dropped.
  std::optional<int> region{};
  std::optional<Trend> trend{};
};

/// With an `output_shift` of 1, turns rows that hold u(k) with y(k), as most loggers write them,
/// into those of a Record. Each record loses one row. With 0 it changes nothing.
std::vector<Record> shift_outputs(std::vector<Record> records, int output_shift);

/// The block Hankel matrix of a signal: column j stacks its rows j to j + depth − 1. For T samples
/// of m channels it is m·depth × (T − depth + 1). A Controller makes its own.
Eigen::MatrixXd hankel(const Eigen::MatrixXd& signal, int depth);

/// The Hankel matrices of several signals side by side. One that is too short adds no column.
Eigen::MatrixXd mosaic_hankel(const std::vector<Eigen::MatrixXd>& signals, int depth);

/// Whether data meet the conditions of Willems' lemma, taking t_ini for the plant's order. If they
/// do, their windows span every trajectory of a linear plant.
struct Excitation {
  /// The inputs have full rank, and there are enough columns.
  bool persistently_exciting = false;
  /// The windows of t_ini + horizon samples in the data.
  long columns = 0;
  /// The rank of the inputs' Hankel matrix, with their means removed, and the rank that it needs:
  /// its number of rows. Constant, periodic and mutually dependent inputs fall short.
  int input_rank = 0;
  int required_rank = 0;
  /// Its largest singular value over its smallest, with each input scaled to unit variance. A large
  /// one means that some patterns of input hardly occur, and noise will dominate them.
  double condition = 0;
  /// The samples needed beyond those given, for enough columns.
  long samples_needed = 0;
};

/// What a log is good for. `deepcgs check` prints the same.
struct DataCheck {
  /// These three are over all the records.
  long samples = 0;
  Eigen::VectorXd input_mean;
  Eigen::VectorXd output_mean;
  Excitation excitation;
  /// The rank of the Hankel matrix of inputs and outputs together, and its rows. For a linear plant
  /// without noise, the rank exceeds the inputs' by the plant's order. Noise makes it full.
  int rank = 0;
  int rows = 0;
  /// For each output, 100 (1 − ‖error‖ / ‖y − mean‖) over the whole horizon, on the last quarter of
  /// the windows, which the predictor has not seen. NaN if there are too few, or y is constant.
  Eigen::VectorXd fit_percent;
  /// The windows that those figures rest on.
  long validation_windows = 0;
  /// Why the log may not support a controller, with what to do about it. Empty if nothing is amiss.
  std::vector<std::string> doubts{};
};

/// Judges the records for a controller with these lengths. Poor data are a finding, and no error;
/// it throws InputError for records that are malformed.
DataCheck check_data(const std::vector<Record>& records, int t_ini, int horizon);

}  // namespace deepcgs
