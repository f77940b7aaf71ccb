#include "src/identify/doubts.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "src/data/window_set.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {
namespace {

/// The order of the feedback laws that are fitted. It is enough for a PID controller with a filter.
constexpr int kFeedbackOrder = 4;
/// An input counts as determined by other signals if they cut its prediction error variance to this
/// fraction of that from its own past alone. The margin allows for a log that is rounded to a few
/// digits.
constexpr double kDeterminedFraction = 1e-3;
/// A looser threshold, for a log that is rounded coarsely. At this level, a fast plant can be
/// mistaken for a controller.
constexpr double kNearlyDeterminedFraction = 0.05;
/// A plant lags if its steady gain is this many times that of its first sample.
constexpr double kLeastLag = 1.3;
constexpr double kDoubtRidge = 1e-12;
/// A filter integrates if it loses less than this fraction of its state in a sample.
constexpr double kIntegratorLeak = 0.005;
/// An input drifts if a prediction from its own past leaves less than this fraction of its
/// variance.
constexpr double kDriftingError = 0.8;

/// Returns the mean squared error of predicting the last column from the previous rows, and from
/// the first `present` columns of its own row.
double error_of_last(const Eigen::MatrixXd& samples, int present, const std::vector<int>& rows) {
  const auto columns = static_cast<int>(samples.cols());
  Moments moments({present, columns - present, kFeedbackOrder});
  moments.add(samples, rows);
  return moments.errors_by_size(kFeedbackOrder, kDoubtRidge).bottomRightCorner(1, 1).value();
}

/// A standardised log, with the list of the rows that have kFeedbackOrder rows before them. The
/// list is empty if the log is too short to judge.
struct JudgedLog {
  Eigen::MatrixXd samples;
  std::vector<int> rows;

  explicit JudgedLog(const std::vector<Record>& records) {
    const WindowSet windows =
        gather_windows(records, all_windows(records, kFeedbackOrder + 1), kFeedbackOrder + 1);
    if (windows.columns() < 3 * (kFeedbackOrder + 1) * windows.channels()) return;
    samples = ChannelScales(records).standardise(windows.samples);
    rows = windows.rows_after(kFeedbackOrder);
  }
};

/// Returns the feedback law of the lowest order that predicts input c from the current outputs and
/// from earlier rows. Its error variance must be below `fraction` times that of a prediction from
/// the input's own past.
std::optional<Predictor> law_of(const JudgedLog& log, int inputs, int c, double fraction) {
  const auto outputs = static_cast<int>(log.samples.cols()) - inputs;
  Eigen::MatrixXd swapped(log.samples.rows(), outputs + 1);
  swapped << log.samples.rightCols(outputs), log.samples.col(c);
  Moments moments({outputs, 1, kFeedbackOrder});
  moments.add(swapped, log.rows);
  const double least = fraction * error_of_last(log.samples.col(c), 0, log.rows);
  for (int order = 0; order <= kFeedbackOrder; ++order) {
    if (Predictor law = moments.fit(order, kDoubtRidge); law.noise[0] * law.noise[0] < least)
      return law;
  }
  return {};
}

/// Whether input c changes in nearly every sample, but slowly. A controller's output does so, and
/// the usual test signals do not.
bool drifts(const JudgedLog& log, int c) {
  const auto held = std::ranges::count_if(
      log.rows, [&](int row) { return log.samples(row, c) == log.samples(row - 1, c); });
  return 4 * held < std::ssize(log.rows) &&
         error_of_last(log.samples.col(c), 0, log.rows) < kDriftingError;
}

/// Whether a controller computed an input from the outputs of the same row. A noise-free plant
/// links the two just as closely, so a good fit is not enough. The law must also integrate, which
/// no useful plant's inverse does, or be proportional with an input that drifts.
bool answers_own_row(const JudgedLog& log, int inputs, int c) {
  const std::optional<Predictor> law = law_of(log, inputs, c, kDeterminedFraction);
  if (!law) return false;
  return law->step.order == 0 ? drifts(log, c)
                              : std::abs(law->excess()(0, law->step.inputs)) < kIntegratorLeak;
}

}  // namespace

std::string feedback_doubt(const std::vector<Record>& records, const std::vector<int>& measured) {
  const JudgedLog log(records);
  const auto inputs = static_cast<int>(measured.size());
  for (int c = 0; c < inputs && !log.rows.empty(); ++c) {
    if (measured[c] != 0 || !drifts(log, c)) continue;
    const std::optional<Predictor> law = law_of(log, inputs, c, kNearlyDeterminedFraction);
    if (!law) continue;
    // The inverse of a plant that lags has most of its gain in the first sample.
    const int outputs = law->step.inputs;
    const Eigen::MatrixXd sums = law->excess();
    const double first_gain = law->coefficients.middleRows(1, outputs).norm();
    if (first_gain * std::abs(sums(0, outputs)) > kLeastLag * sums.leftCols(outputs).norm())
      continue;
    return fmt::format(
        "input {} (from 0) follows the outputs of its own row almost exactly. If a feedback "
        "controller computed it from them, the log shows that controller and not the plant, so "
        "record it again with a dither. If the plant answers within one sample, ignore this",
        c);
  }
  return "";
}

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
  const JudgedLog log(records);
  const auto& [samples, rows] = log;
  for (int c = 0; c < m && !rows.empty(); ++c) {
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
    if (error_of_last(moved, 0, rows) < least || answers_own_row(log, m, c)) {
      return fmt::format(
          "input {} (from 0) follows from the outputs, as under feedback alone, so the log "
          "shows the controller and not the plant. Record it again with a random dither added to "
          "that input, or with random steps of the set point",
          c);
    }
  }
  return "";
}

}  // namespace deepcgs::detail
