#pragma once

// Checks the measurements that a caller passes, and flattens them.

#include "deepcgs/controller.hpp"
#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Appends the matrix row by row, and throws InputError if it has the wrong size. With `extend`, it
/// may have any number of rows, and its last row is repeated as needed.
void append_samples(const Eigen::MatrixXd& samples, int rows, int columns, bool extend,
                    const char* name, std::vector<double>& flat);

/// Appends a horizon of all the inputs. The forecast gives the measured inputs, and the others are
/// zero.
void append_forecast(const Eigen::MatrixXd& forecast, const ControllerOptions& options, int inputs,
                     std::vector<double>& flat);

void require_signals(const Eigen::VectorXd& signals, const Dimensions& d);

/// A query, with the region and slice that serve it.
struct PosedQuery {
  std::vector<double> u_ini;
  std::vector<double> y_ini;
  std::vector<double> reference;
  std::vector<double> tuning;
  int region = 0;
  int trend = static_cast<int>(Trend::hold);
  int matrix = 0;
  std::vector<double> forecast;     ///< Empty if the query has no forecast.
  Eigen::Index reference_rows = 0;  ///< The numbers of rows that the caller gave.
  Eigen::Index forecast_rows = 0;
  /// The query's own weights for the columns of its slice. The list may be empty.
  std::vector<double> column_weights;
};

/// `own_tuning` is the query's flat tuning, or empty if the query has none.
PosedQuery pose_query(const Bank& bank, const Query& query, std::vector<double> own_tuning,
                      const LoopTuning& tuning);

}  // namespace deepcgs::detail
