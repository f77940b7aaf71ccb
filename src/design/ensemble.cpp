#include "src/design/ensemble.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"
#include "kernels/sim/random.hpp"
#include "src/base/quantile.hpp"
#include "src/identify/response.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kResamplings = 12;
/// Rows are drawn in runs of this length (a block bootstrap), since an inexact predictor's errors
/// are correlated in time.
constexpr std::size_t kResampledRun = 5;

std::vector<int> resampled(const std::vector<int>& rows, int model, int region) {
  const Random random{0, static_cast<std::uint32_t>(model)};
  std::vector<int> drawn;
  for (int run = 0; drawn.size() < rows.size(); ++run) {
    const auto first = static_cast<std::size_t>(random.uniform(Stream::excitation, run, region) *
                                                static_cast<double>(rows.size()));
    for (std::size_t k = 0; k < kResampledRun; ++k)
      drawn.push_back(rows[(first + k) % rows.size()]);
  }
  return drawn;
}

}  // namespace

Ensemble::Ensemble(const StandardisedLog& log, Structure chosen)
    : structure(std::move(chosen)), models(kResamplings + 1) {
  const auto sorted = structure.partition.sort(log, log.rows_for(structure.order));
  for (int region = 0; region < std::ssize(sorted); ++region) {
    const std::vector<int>& rows = sorted[region];
    for (int model = 0; model <= kResamplings; ++model) {
      poll_interrupt();
      models[model].push_back(
          log.moments(structure.order, model == 0 ? rows : resampled(rows, model, region))
              .fit(structure.order, structure.ridge));
      models[model].back().noise = models[0].back().noise;
    }
    centres.emplace_back(log.samples(rows, Eigen::all).colwise().mean());
    std::vector<double> values;
    values.reserve(rows.size());
    for (const int row : rows) values.push_back(log.signal_before(structure.partition.signal, row));
    points.push_back(median_of(std::move(values)));
  }
}

FittedPlant Ensemble::plant(const StandardisedLog& log, const std::vector<std::string>& inputs,
                            const std::vector<std::string>& outputs,
                            const std::vector<std::string>& signals) const {
  FittedPlant fitted{log.window(structure.order),
                     inputs,
                     outputs,
                     {log.scales.mean.begin(), log.scales.mean.end()},
                     {log.scales.deviation.begin(), log.scales.deviation.end()},
                     "",
                     points,
                     {}};
  const Signal signal = structure.partition.signal;
  if (points.size() > 1)
    fitted.schedule_on = (signal.external ? signals
                          : signal.input  ? inputs
                                          : outputs)[signal.index];
  for (const std::vector<Predictor>& model : models) fitted.add_model(model);
  return fitted;
}

Eigen::VectorXd Ensemble::uncertainty(const StandardisedLog& log, int samples) const {
  std::vector<std::vector<double>> fractions(log.outputs);
  for (std::size_t region = 0; region < points.size(); ++region) {
    const Eigen::MatrixXd usual = step_response(models[0][region], log, samples);
    Eigen::MatrixXd squares = Eigen::MatrixXd::Zero(usual.rows(), usual.cols());
    for (const std::vector<Predictor>& model : models)
      squares += (step_response(model[region], log, samples) - usual).cwiseAbs2() / kResamplings;
    for (Eigen::Index c = 0; c < log.outputs; ++c) {
      const double fraction = std::sqrt(squares.middleCols(c * log.inputs, log.inputs).sum()) /
                              usual.middleCols(c * log.inputs, log.inputs).norm();
      fractions[c].push_back(log.tracked[c] == 0 ? 0 : is_nan(fraction) ? kInfinity : fraction);
    }
  }
  Eigen::VectorXd typical(log.outputs);
  std::ranges::transform(fractions, typical.begin(), median_of);
  return typical;
}

std::vector<double> Ensemble::gain_spreads(const StandardisedLog& log, int samples) const {
  const auto log_gain = [&](const Predictor& predictor) {
    return std::log(step_response(predictor, log, samples).norm());
  };
  const auto sorted = structure.partition.sort(log, log.rows_for(structure.order));
  std::vector<double> spreads;
  for (std::size_t region = 0; region < points.size(); ++region) {
    const Structure halves{
        structure.order, structure.ridge, {structure.partition.signal, {points[region]}}};
    const std::vector<Predictor> fits = halves.fit(log, sorted[region]);
    const double own = log_gain(models[0][region]);
    double variance = 0;
    for (const std::vector<Predictor>& model : models)
      variance += std::pow(log_gain(model[region]) - own, 2) / kResamplings;
    // The centres of the two halves are as far apart as an edge is from the region's middle. The
    // difference of their gains has twice the standard deviation of the whole fit, and up to two
    // such deviations may be chance.
    const double sure = std::abs(log_gain(fits[1]) - log_gain(fits[0])) - 4 * std::sqrt(variance);
    spreads.push_back(sure > 0 ? std::exp(sure) : 1);
  }
  return spreads;
}

void Ensemble::scale_gain(int model, int region, double factor) {
  Predictor& own = models[model][region];
  for (int lag = 0; lag <= own.step.order; ++lag) {
    for (int c = 0; c < own.step.inputs; ++c) {
      auto row = own.coefficients.row(own.step.index(lag, c));
      own.coefficients.row(0) += (1 - factor) * centres[region][c] * row;
      row *= factor;
    }
  }
}

}  // namespace deepcgs::detail
