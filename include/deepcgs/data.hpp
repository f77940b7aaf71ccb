#pragma once

#include <optional>
#include <vector>

#include "deepcgs/eigen.hpp"

namespace deepcgs {

/// The trend of one output over the past window, which picks a region's slice of the data.
enum class Trend { up, hold, down };

/// Consecutive samples of a plant, with time along the rows.
struct Record {
  Eigen::MatrixXd u;
  Eigen::MatrixXd y;
  /// Externally measured scheduling signals, if the schedule uses any.
  Eigen::MatrixXd signals{};
  /// For a record from an experiment of its own. Otherwise each window is sorted by itself.
  std::optional<int> region{};
  std::optional<Trend> trend{};
};

/// The block Hankel matrix of a signal: column j stacks its rows j to j + depth − 1.
Eigen::MatrixXd hankel(const Eigen::MatrixXd& signal, int depth);

/// The Hankel matrices of several signals side by side. One that is too short adds no column.
Eigen::MatrixXd mosaic_hankel(const std::vector<Eigen::MatrixXd>& signals, int depth);

/// Whether data meet the conditions of Willems' lemma, taking t_ini for the plant's order.
struct Excitation {
  bool persistently_exciting = false;
  long columns = 0;
  int input_rank = 0;     ///< Of the inputs' Hankel matrix, with their means removed.
  int required_rank = 0;  ///< Its rows.
  /// Its largest singular value over its smallest, with each input scaled to unit variance.
  double condition = 0;
  long samples_needed = 0;  ///< Beyond those given, for enough columns.
};

/// What a log is good for.
struct DataCheck {
  long samples = 0;
  Eigen::VectorXd input_mean;
  Eigen::VectorXd output_mean;
  Excitation excitation;
  /// Of the Hankel matrix of inputs and outputs together, and its rows.
  int rank = 0;
  int rows = 0;
  /// For each output, 100 (1 − ‖error‖ / ‖y − mean‖) over the whole horizon, on the last quarter of
  /// the windows, which the predictor has not seen. NaN if there are too few, or y is constant.
  Eigen::VectorXd fit_percent;
  long validation_windows = 0;
};

DataCheck check_data(const std::vector<Record>& records, int t_ini, int horizon);

}  // namespace deepcgs
