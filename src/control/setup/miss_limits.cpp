#include <algorithm>

#include "src/base/quantile.hpp"
#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {
namespace {

/// A predictor of a higher order would cost more to fit, and add little.
constexpr int kMostMissOrder = 20;
constexpr double kSamplesPerCoefficient = 3;
/// A miss (a one-step prediction error) is large only beyond this many standard deviations of the
/// predictor's error on the log.
constexpr double kLargeMiss = 6;
/// A large miss must also exceed this fraction of the output's usual change in one sample. This
/// limit matters for a log without noise.
constexpr double kLargeFraction = 0.25;

double usual_hold(const Eigen::VectorXd& readings) {
  std::vector<double> runs;
  for (Eigen::Index row = 0; row < readings.size(); ++row) {
    if (row == 0 || readings[row] != readings[row - 1]) runs.push_back(0);
    ++runs.back();
  }
  return median_of(std::move(runs));
}

}  // namespace

MissLimits::MissLimits(const WindowSet& windows, int t_ini, const ChannelScales& scales,
                       const std::vector<int>& relative) {
  const int m = windows.inputs;
  const int p = windows.channels() - m;
  OneStep step{m, p, std::min(t_ini, kMostMissOrder)};
  const std::vector<int> rows = windows.rows_after(step.order);
  const auto count = static_cast<double>(rows.size());
  while (step.order > 1 && kSamplesPerCoefficient * step.size() > count) --step.order;
  large_miss.setConstant(p, kInfinity);
  feedthrough.setZero(p, m);
  holds.resize(p);
  for (int c = 0; c < p; ++c) holds[c] = usual_hold(windows.samples.col(m + c));
  if (count <= step.size()) return;
  Moments moments(step, relative);
  moments.add(scales.standardise(windows.samples), rows);
  const Predictor predictor = moments.fit(step.order, ControllerOptions().predictor_ridge);
  for (int c = 0; c < p; ++c) {
    const double deviation = scales.deviation[m + c];
    double changes = 0;
    for (const int row : rows)
      changes +=
          std::pow((windows.samples(row, m + c) - windows.samples(row - 1, m + c)) / deviation, 2);
    if (changes == 0) continue;
    large_miss[c] = deviation * std::max(kLargeMiss * predictor.noise[c],
                                         kLargeFraction * std::sqrt(changes / count));
    for (int k = 0; k < m; ++k)
      feedthrough(c, k) =
          predictor.coefficients(step.index(0, k), c) * deviation / scales.deviation[k];
  }
}

}  // namespace deepcgs::detail
