#include "src/control/mismatch.hpp"

#include <algorithm>
#include <utility>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

/// A longer predictor would cost more to fit than it tells.
constexpr int kYardstickOrder = 20;
constexpr double kSamplesPerCoefficient = 3;
/// A miss is large beyond this many standard deviations of the predictor's error on the log,
constexpr double kLargeMiss = 6;
/// and beyond this share of the output's usual change in a sample, for a log without noise.
constexpr double kLargeShare = 0.25;
/// A miss of this many times a large one is gross.
constexpr double kGrossMiss = 5;
/// The rate of large misses is a running mean. Nine gross ones in a row raise the flag, or else 37
/// large ones, which is longer than the load's estimate takes to follow a step of moderate size.
constexpr double kQuickGain = 0.1;
constexpr double kSlowGain = 0.025;
constexpr double kRaisingRate = 0.6;
constexpr double kLoweringRate = 0.3;

}  // namespace

MismatchWatch::Yardstick MismatchWatch::measure(const Bank& bank, const WindowSet& windows) {
  const int m = bank.d.inputs;
  const int p = bank.d.outputs;
  OneStep step{m, p, std::min(bank.d.t_ini, kYardstickOrder)};
  const std::vector<int> rows = windows.rows_after(step.order);
  const auto count = static_cast<double>(rows.size());
  while (step.order > 1 && kSamplesPerCoefficient * step.size() > count) --step.order;
  Yardstick yardstick{Eigen::VectorXd::Constant(p, kInfinity), Eigen::MatrixXd::Zero(p, m)};
  if (count <= step.size()) return yardstick;
  Moments moments(step, bank.relative);
  moments.add(bank.scales.standardise(windows.samples), rows);
  const Predictor predictor = moments.fit(step.order, ControllerOptions().predictor_ridge);
  for (int c = 0; c < p; ++c) {
    const double deviation = bank.scales.deviation[m + c];
    double changes = 0;
    for (const int row : rows)
      changes +=
          std::pow((windows.samples(row, m + c) - windows.samples(row - 1, m + c)) / deviation, 2);
    if (changes == 0) continue;
    yardstick.large_miss[c] = deviation * std::max(kLargeMiss * predictor.noise[c],
                                                   kLargeShare * std::sqrt(changes / count));
    for (int k = 0; k < m; ++k)
      yardstick.first_response(c, k) =
          predictor.coefficients(step.index(0, k), c) * deviation / bank.scales.deviation[k];
  }
  return yardstick;
}

MismatchWatch::MismatchWatch(const Bank& bank)
    : memory_(Eigen::VectorXd::Zero(kEntries + bank.d.inputs + bank.d.outputs)) {
  for (const WindowSet& windows : bank.slices) yardsticks_.push_back(measure(bank, windows));
}

bool MismatchWatch::observe(const Eigen::VectorXd& u, const Eigen::VectorXd& y) {
  if (std::exchange(memory_[kExpecting], 0) != 0 && u.allFinite() && y.allFinite()) {
    const Yardstick& yardstick = yardsticks_[static_cast<int>(memory_[kSlice])];
    double worst = 0;
    for (Eigen::Index c = 0; c < y.size(); ++c) {
      // An input that was not applied as planned is no fault of the prediction.
      const double expected =
          memory_[kEntries + u.size() + c] +
          yardstick.first_response.row(c).dot(u - memory_.segment(kEntries, u.size()));
      worst = std::max(worst, std::abs(y[c] - expected) / yardstick.large_miss[c]);
    }
    const bool quick = worst > kGrossMiss || (worst <= 1 && memory_[kRaised] != 0);
    memory_[kMissRate] +=
        (quick ? kQuickGain : kSlowGain) * ((worst > 1 ? 1 : 0) - memory_[kMissRate]);
    memory_[kRaised] =
        memory_[kMissRate] > (memory_[kRaised] != 0 ? kLoweringRate : kRaisingRate) ? 1 : 0;
  }
  return memory_[kRaised] != 0;
}

void MismatchWatch::expect(int slice, const Eigen::MatrixXd& plan,
                           const Eigen::MatrixXd& prediction) {
  memory_[kExpecting] = 1;
  memory_[kSlice] = slice;
  memory_.segment(kEntries, plan.cols()) = plan.row(0);
  memory_.tail(prediction.cols()) = prediction.row(0);
}

void MismatchWatch::recall(const std::vector<double>& memory) {
  if (std::ssize(memory) != memory_.size() ||
      !(memory[kSlice] >= 0 && memory[kSlice] < static_cast<double>(yardsticks_.size())))
    throw InputError("the loop's state does not fit this controller");
  std::ranges::copy(memory, memory_.begin());
}

}  // namespace deepcgs::detail
