#include "src/identify/pairing.hpp"

#include "src/data/window_set.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kPairingOrder = 8;
constexpr std::size_t kPairingWindows = 5000;
/// An input has not acted yet if it explains less than this fraction of what the input one row
/// earlier does. For a sampled plant of third order, the fraction is about 0.02.
constexpr double kSilentFraction = 0.015;
/// An upper limit on twice the log-likelihood that each coefficient of an input can gain by chance.
constexpr double kChanceGain = 10;
/// Feedback also links an input to the output before it. With any dither, however, the input
/// explains less than half of that output's variance, which is a gain of ln 2.
constexpr double kFeedbackGain = 0.7;

/// Returns the logarithm of the factor by which each output's error variance falls when the inputs
/// of one more row join the predictor. The three rows of the result are for the inputs of the
/// previous row, the same row and the next row.
Eigen::MatrixXd gains_of_rows(const WindowSet& windows) {
  const int m = windows.inputs;
  const int p = windows.channels() - m;
  const Eigen::MatrixXd samples = standardised(windows.samples);
  // Shift the inputs against the outputs, so that the newest input ranges from two rows before the
  // output to one row after it.
  const Eigen::Index rows = samples.rows() - 3;
  Eigen::MatrixXd errors(4, p);
  for (int ahead = 0; ahead < 4; ++ahead) {
    Eigen::MatrixXd moved(rows, m + p);
    moved << samples.block(ahead, 0, rows, m), samples.block(2, m, rows, p);
    Moments moments({m, p, kPairingOrder});
    std::vector<int> newest;
    for (const int time : windows.times) newest.push_back(time + kPairingOrder);
    moments.add(moved, newest);
    errors.row(ahead) = moments.errors_by_size(kPairingOrder, 1e-9).bottomRows(1).array().log();
  }
  return errors.topRows(3) - errors.bottomRows(3);
}

}  // namespace

std::string pairing_doubt(const std::vector<Record>& records) {
  const OneStep step{static_cast<int>(records[0].u.cols()), static_cast<int>(records[0].y.cols()),
                     kPairingOrder};
  std::vector<WindowPlace> places = all_windows(records, kPairingOrder + 4);
  places.resize(std::min(places.size(), kPairingWindows));
  if (std::ssize(places) < 3L * step.size()) return "";
  const Eigen::MatrixXd gains = gains_of_rows(gather_windows(records, places, kPairingOrder + 4));
  if (!gains.allFinite()) return "";
  const double chance = kChanceGain * step.inputs / static_cast<double>(places.size());
  const double before = gains.row(0).maxCoeff();
  if (gains.row(2).maxCoeff() > std::max(kFeedbackGain, chance)) {
    return "the outputs seem to answer the input of the next row. If the log already held u(k) "
           "with "
           "y(k+1), use output_shift 0. If a controller with little dither made the log, ignore "
           "this";
  }
  if (before > 10 * chance &&
      gains.row(1).maxCoeff() < std::max(kSilentFraction * before, chance)) {
    return kLateOutputsDoubt;
  }
  return "";
}

}  // namespace deepcgs::detail
