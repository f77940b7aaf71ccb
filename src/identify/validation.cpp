#include "src/identify/validation.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"

namespace deepcgs::detail {
namespace {

/// The folds alternate along the log, so that each fold covers the whole of a range that was swept
/// slowly.
constexpr int kFolds = 5;
constexpr int kLeastTurns = 2;
constexpr int kMostTurns = 8;
constexpr std::size_t kMostStarts = 600;
/// An error below this many standard deviations does not matter to a controller, and may be
/// rounding error.
constexpr double kNegligibleError = 1e-5;

}  // namespace

Validation::Validation(const StandardisedLog& log, int order, int ahead)
    : log_(&log), order_(order), ahead_(ahead), rows_(log.rows_for(order)) {
  std::vector<int> whole;
  for (const int row : rows_) {
    const int last = row + ahead - 1;
    if (last < std::ssize(log.ages) && log.ages[last] == log.ages[row] + ahead - 1 &&
        fold_of(last) == fold_of(row))
      whole.push_back(row);
  }
  const std::size_t count = std::min(whole.size(), kMostStarts);
  for (std::size_t k = 0; k < count; ++k) starts_.push_back(whole[k * whole.size() / count]);
}

int Validation::fold_of(int row) const {
  const Offset rows = std::ssize(log_->ages);
  const Offset turns =
      std::clamp<Offset>(rows / (Offset{2} * kFolds * ahead_), kLeastTurns, kMostTurns);
  return static_cast<int>(row * turns * kFolds / rows % kFolds);
}

std::vector<Validation::Forecast> Validation::forecasts(const Structure& structure) const {
  poll_interrupt();
  std::vector<Predictor> predictors;  // Indexed by region, then by the fold that is left out.
  for (const std::vector<int>& own : structure.partition.sort(*log_, rows_)) {
    std::vector<std::vector<int>> by_fold(kFolds);
    for (const int row : own) by_fold[fold_of(row)].push_back(row);
    std::vector<Moments> parts;
    Moments all = log_->moments(structure.order, {});
    for (const std::vector<int>& rows : by_fold)
      all.add(parts.emplace_back(log_->moments(structure.order, rows)));
    for (const Moments& part : parts) {
      Moments rest = all;
      rest.add(part, -1);
      predictors.push_back(rest.fit(structure.order, structure.ridge));
    }
  }
  std::vector<Forecast> all;
  for (const int first : starts_) {
    const Predictor& predictor =
        predictors[structure.partition.region_of(*log_, first) * kFolds + fold_of(first)];
    all.push_back({first, predict_ahead(*log_, predictor, first, ahead_)});
  }
  return all;
}

double Validation::loss(const Structure& structure) const {
  double sum = 0;
  for (const Forecast& forecast : forecasts(structure)) {
    double squares = 0;
    for (int c = 0; c < log_->outputs; ++c) {
      if (log_->tracked[c] == 0) continue;
      squares += (forecast.outputs.col(c) -
                  log_->samples.col(log_->inputs + c).segment(forecast.first, ahead_))
                     .squaredNorm();
    }
    sum += std::log(std::sqrt(squares / ahead_) + kNegligibleError);
  }
  return starts_.empty() || !is_finite(sum) ? kInfinity : sum / static_cast<double>(starts_.size());
}

Eigen::VectorXd Validation::fit_percent(const std::vector<Forecast>& forecasts) const {
  Eigen::ArrayXd errors = Eigen::ArrayXd::Zero(log_->outputs);
  Eigen::ArrayXd spreads = errors;
  for (const Forecast& forecast : forecasts) {
    const auto logged = log_->samples.block(forecast.first, log_->inputs, ahead_, log_->outputs);
    errors += (forecast.outputs - logged).colwise().squaredNorm().transpose().array();
    spreads += logged.colwise().squaredNorm().transpose().array();
  }
  return 100 * (1 - (errors / spreads).sqrt());
}

}  // namespace deepcgs::detail
