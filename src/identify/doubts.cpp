#include "src/identify/doubts.hpp"

#include <fmt/format.h>

#include "src/data/window_set.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {
namespace {

/// Enough for a PID controller with a filter.
constexpr int kFeedbackOrder = 4;
/// An input follows from other signals if they leave less than this fraction of the variance that
/// its own past does. It allows for a log that is rounded to a few digits.
constexpr double kDeterminedFraction = 1e-3;
constexpr double kDoubtRidge = 1e-12;

/// The mean squared error with which the last column follows from the others in its own row, and
/// from the rows before.
double error_of_last(const Eigen::MatrixXd& samples, int present, const std::vector<int>& rows) {
  const auto columns = static_cast<int>(samples.cols());
  Moments moments({present, columns - present, kFeedbackOrder});
  moments.add(samples, rows);
  return moments.errors_by_size(kFeedbackOrder, kDoubtRidge).bottomRightCorner(1, 1).value();
}

}  // namespace

std::string experiment_fault(const std::vector<Record>& records, const std::vector<int>& measured) {
  const ChannelScales scales(records);
  const auto m = static_cast<int>(records[0].u.cols());
  for (int c = 0; c < m; ++c) {
    if (measured[c] == 0 && scales.is_constant(c)) {
      return fmt::format(
          "input {} (from 0) never changes, so the log cannot show what it does. Record it while "
          "it "
          "steps at random over its range, holding each value for a few samples",
          c);
    }
  }
  const WindowSet windows =
      gather_windows(records, all_windows(records, kFeedbackOrder + 1), kFeedbackOrder + 1);
  if (windows.columns() < 3 * (kFeedbackOrder + 1) * windows.channels()) return "";
  const Eigen::MatrixXd samples = scales.standardise(windows.samples);
  const std::vector<int> rows = windows.rows_after(kFeedbackOrder);
  for (int c = 0; c < m; ++c) {
    if (measured[c] != 0) continue;
    const double least = kDeterminedFraction * error_of_last(samples.col(c), 0, rows);
    Eigen::MatrixXd moved = samples;
    moved.col(c).swap(moved.col(m - 1));
    if (error_of_last(moved.leftCols(m), m - 1, rows) < least) {
      return fmt::format(
          "input {} (from 0) moves only in step with other inputs, so the log cannot tell their "
          "effects apart. Record them while each steps at random by itself",
          c);
    }
    moved.col(m - 1).swap(moved.col(moved.cols() - 1));
    if (error_of_last(moved, 0, rows) < least) {
      return fmt::format(
          "input {} (from 0) follows from the earlier outputs, as under feedback alone, so the log "
          "shows the controller and not the plant. Record it again with a random dither added to "
          "that input, or with random steps of the set point",
          c);
    }
  }
  return "";
}

}  // namespace deepcgs::detail
