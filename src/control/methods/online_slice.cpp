#include "src/control/methods/online_slice.hpp"

#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

/// Every input pattern must keep this fraction of its energy in the log, which is a tenth of its
/// amplitude. A larger fraction would keep so many old windows that they would outweigh a change of
/// the plant.
constexpr double kKeptEnergy = 0.01;
/// A small energy for each window. It keeps the spare energy positive for a pattern that the log
/// never had.
constexpr double kAbsentEnergy = 1e-9;
/// A window with a leverage of 1 is the last that supplies some pattern, and must stay. The limit
/// is below 1 to allow for rounding.
constexpr double kMostLeverage = 0.99;

}  // namespace

WindowList list_windows(const WindowSet& set) {
  WindowList windows;
  for (const int time : set.times) windows.emplace_back(set.samples.middleRows(time, set.depth));
  return windows;
}

WindowSet join_windows(const WindowList& windows, int inputs) {
  const auto depth = static_cast<int>(windows.front().rows());
  WindowSet set{inputs, depth, {}, {0}};
  for (std::size_t k = 1; k < windows.size(); ++k) {
    const bool follows = windows[k].topRows(depth - 1) == windows[k - 1].bottomRows(depth - 1);
    set.times.push_back(set.times.back() + (follows ? 1 : depth));
  }
  set.samples.resize(set.times.back() + depth, windows.front().cols());
  for (std::size_t k = 0; k < windows.size(); ++k)
    set.samples.middleRows(set.times[k], depth) = windows[k];
  return set;
}

WindowSelector::WindowSelector(const Bank& bank, int slice, const ControllerOptions& options)
    : bank_(&bank),
      most_(options.online_columns),
      least_variation_(Eigen::ArrayXd::Zero(bank.d.inputs)) {
  const WindowList windows = list_windows(bank.slices[slice]);
  const auto count = static_cast<double>(windows.size());
  for (const Eigen::MatrixXd& window : windows)
    least_variation_ += variation_in(window).square() / count;
  least_variation_ = options.online_threshold * least_variation_.sqrt();
  least_gram_ = kKeptEnergy * gram_of_patterns(windows);
  least_gram_.diagonal().array() -= kAbsentEnergy * count;
}

Eigen::ArrayXd WindowSelector::variation_in(const Eigen::MatrixXd& window) const {
  const auto inputs = window.leftCols(bank_->d.inputs);
  return (inputs.rowwise() - inputs.colwise().mean()).colwise().norm().transpose();
}

bool WindowSelector::is_exciting(const Eigen::MatrixXd& window) const {
  return (variation_in(window) > least_variation_).any();
}

Eigen::VectorXd WindowSelector::pattern_of(const Eigen::MatrixXd& window) const {
  Eigen::VectorXd pattern(1 + window.rows() * bank_->d.inputs);
  pattern << 1, bank_->scales.standardise(window.leftCols(bank_->d.inputs)).reshaped();
  return pattern;
}

Eigen::MatrixXd WindowSelector::gram_of_patterns(const WindowList& windows) const {
  Eigen::MatrixXd patterns(pattern_of(windows.front()).size(), windows.size());
  for (Eigen::Index j = 0; j < patterns.cols(); ++j) patterns.col(j) = pattern_of(windows[j]);
  return gram_of(patterns);
}

void WindowSelector::admit(const WindowList& fresh, WindowList& held) const {
  // The inverse of the matrix of spare energy, which is updated by the Sherman-Morrison formula.
  Eigen::MatrixXd inverse =
      solve_definite(gram_of_patterns(held) - least_gram_,
                     Eigen::MatrixXd::Identity(least_gram_.rows(), least_gram_.cols()));
  const auto try_to_count = [&](const Eigen::MatrixXd& window, double sign) {
    const Eigen::VectorXd pattern = pattern_of(window);
    const Eigen::VectorXd pull = product(inverse, pattern);
    const double leverage = pattern.dot(pull);
    if (sign < 0 && !(leverage < kMostLeverage)) return false;
    inverse -= product(sign / (1 + sign * leverage) * pull, pull.transpose());
    return true;
  };
  for (const Eigen::MatrixXd& window : fresh) {
    const Eigen::MatrixXd before = inverse;
    try_to_count(window, 1);
    if (held.size() >= most_) {
      auto leaving = held.begin();
      while (leaving != held.end() && !try_to_count(*leaving, -1)) ++leaving;
      if (leaving == held.end()) {
        inverse = before;
        continue;
      }
      held.erase(leaving);
    }
    held.push_back(window);
  }
}

}  // namespace deepcgs::detail
