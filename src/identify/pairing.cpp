#include "src/identify/pairing.hpp"

#include "src/data/window_set.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kPairingOrder = 8;
constexpr std::size_t kPairingWindows = 5000;
/// An input that explains less than this fraction of what the next older one does has not yet
/// acted. A sampled plant of third order keeps about 0.02.
constexpr double kSilentFraction = 0.015;
/// Twice the log-likelihood that an input gains by chance, for each coefficient, at the very most.
constexpr double kChanceGain = 10;
/// Feedback also ties an input to the output before it, but with any dither it explains less than
/// half of that output's variance, which is a gain of ln 2.
constexpr double kFeedbackGain = 0.7;

/// By output, the logarithm of the factor by which the variance of its errors falls as the inputs
/// of each row join the predictor: the row before its own, its own, and the next.
Eigen::MatrixXd gains_of_rows(const WindowSet& windows) {
  const int m = windows.inputs;
  const int p = windows.channels() - m;
  const Eigen::MatrixXd samples = standardised(windows.samples);
  // The inputs slide forward past the outputs, so that the newest is from two rows before to one
  // after.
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
