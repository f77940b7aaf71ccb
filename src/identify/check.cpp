#include <fmt/format.h>

#include <cmath>
#include <limits>

#include "deepcgs/errors.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/data/window_set.hpp"
#include "src/identify/doubts.hpp"
#include "src/identify/pairing.hpp"

namespace deepcgs {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr Index kMaxRows = 6000;

/// Squared prediction errors and squared deviations from the mean, by output, with the rows of
/// the Hankel matrix split into what is known and the future outputs.
class PredictionTest {
 public:
  PredictionTest(const detail::WindowSet& windows, int t_ini)
      : depth_(windows.depth),
        horizon_(windows.depth - t_ini),
        samples_(detail::standardised(windows.samples)) {
    for (Index row = 0; row < samples_.cols() * depth_; ++row) {
      const bool future_output = row / depth_ >= windows.inputs && row % depth_ >= t_ini;
      (future_output ? predicted_ : known_).push_back(row);
    }
  }

  /// Fits on the first three quarters, and tests on later windows that share no sample with them.
  VectorXd fit_percent(const std::vector<int>& times, double ridge, long* tested = nullptr) const {
    VectorXd fit = VectorXd::Constant(static_cast<Index>(predicted_.size()) / horizon_,
                                      std::numeric_limits<double>::quiet_NaN());
    if (times.size() < 4) return fit;
    const std::vector<int> late(times.end() - static_cast<long>(times.size() / 4), times.end());
    const std::vector<int> early = before(times, late.front());
    if (early.empty()) return fit;
    if (tested != nullptr) *tested = static_cast<long>(late.size());
    const MatrixXd training = gram(early);
    const MatrixXd gain =
        detail::solve_ridge(training(known_, known_), training(known_, predicted_),
                            ridge * static_cast<double>(early.size()));
    const MatrixXd testing = gram(late);
    const MatrixXd excess =
        detail::product(testing(known_, known_), gain) - 2 * testing(known_, predicted_);
    for (Index output = 0; output < fit.size(); ++output) {
      double error = 0;
      double squares = 0;
      double sum = 0;
      for (Index k = output * horizon_; k < (output + 1) * horizon_; ++k) {
        const Index row = predicted_[k];
        squares += testing(row, row);
        error += testing(row, row) + gain.col(k).dot(excess.col(k));
        for (const int time : late) sum += samples_(time + row % depth_, row / depth_);
      }
      const double spread = squares - sum * sum / static_cast<double>(late.size() * horizon_);
      if (spread > detail::kConstantSignal * squares)
        fit[output] = 100 * (1 - std::sqrt(std::max(error, 0.0) / spread));
    }
    return fit;
  }

  /// The ridge is chosen without the windows that the reported fit uses.
  double choose_ridge(const std::vector<int>& times) const {
    double best_ridge = 1e-6;
    if (times.size() < 4) return best_ridge;
    const std::vector<int> early = before(times, times[times.size() - times.size() / 4]);
    double best_fit = -std::numeric_limits<double>::infinity();
    for (const double ridge : {0.0, 1e-5, 1e-3, 1e-1}) {
      double fit = 0;
      for (const double percent : fit_percent(early, ridge))
        fit += std::isnan(percent) ? 0 : percent;
      if (fit > best_fit) {
        best_fit = fit;
        best_ridge = ridge;
      }
    }
    return best_ridge;
  }

  MatrixXd gram(const std::vector<int>& times) const {
    return detail::hankel_gram(samples_, times, depth_);
  }

 private:
  std::vector<int> before(const std::vector<int>& times, int start) const {
    return {times.begin(), std::ranges::upper_bound(times, start - depth_)};
  }

  int depth_;
  Index horizon_;
  MatrixXd samples_;
  std::vector<Index> known_;
  std::vector<Index> predicted_;
};

}  // namespace

DataCheck check_data(const std::vector<Record>& records, int t_ini, int horizon) {
  detail::validate_records(records);
  detail::validate_window(t_ini, horizon);
  const int depth = t_ini + horizon;
  DataCheck check;
  check.input_mean = VectorXd::Zero(records.front().u.cols());
  check.output_mean = VectorXd::Zero(records.front().y.cols());
  Index longest = 0;
  for (const Record& record : records) {
    check.samples += record.u.rows();
    check.input_mean += record.u.colwise().sum().transpose();
    check.output_mean += record.y.colwise().sum().transpose();
    longest = std::max(longest, record.u.rows());
  }
  check.input_mean /= static_cast<double>(check.samples);
  check.output_mean /= static_cast<double>(check.samples);

  const detail::WindowSet windows =
      detail::gather_windows(records, detail::all_windows(records, depth), depth);
  check.rows = windows.channels() * depth;
  if (windows.columns() > 0 && check.rows > kMaxRows) {
    throw InputError(
        fmt::format("(inputs + outputs) × (t_ini + horizon) is {}, and the check handles {}; "
                    "use fewer columns or a shorter horizon",
                    check.rows, kMaxRows));
  }
  check.excitation = detail::excitation_of(windows, t_ini);
  const PredictionTest test(windows, t_ini);
  if (windows.columns() == 0) {
    check.excitation.samples_needed += depth - 1 - longest;
  } else {
    check.rank = detail::rank_from_gram(
        detail::symmetric_eigensystem(test.gram(windows.times), false).values);
  }
  check.fit_percent =
      test.fit_percent(windows.times, test.choose_ridge(windows.times), &check.validation_windows);
  for (std::string doubt : {detail::experiment_fault(records, std::vector<int>(windows.inputs)),
                            detail::pairing_doubt(records)}) {
    if (!doubt.empty()) check.doubts.push_back(std::move(doubt));
  }
  return check;
}

}  // namespace deepcgs
