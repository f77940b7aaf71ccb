#include "src/control/methods/local_models.hpp"

#include <algorithm>

#include "src/identify/noise_filter.hpp"

namespace deepcgs::detail {
namespace {

/// Returns the coefficients of the one-step prediction error, in the layout of ModelLayout::error,
/// with a column for each output.
Eigen::MatrixXd error_factors(const Bank& bank, const Predictor& predictor) {
  const Dimensions& d = bank.d;
  const OneStep& step = predictor.step;
  Eigen::MatrixXd factors = Eigen::MatrixXd::Zero(d.history() * step.channels() + 1, d.outputs);
  auto constants = factors.bottomRows<1>();
  constants = -predictor.coefficients.row(0);
  for (int lag = 0; lag <= step.order; ++lag) {
    const int time = d.history() - 1 - lag;
    for (int k = 0; k < step.channels(); ++k) {
      const int c = k - d.inputs;
      auto row =
          factors.row(c < 0 ? time * d.inputs + k : d.history() * d.inputs + time * d.outputs + c);
      if (lag == 0 && c >= 0)
        row[c] = 1;
      else
        row = -predictor.coefficients.row(step.index(lag, k));
      row /= bank.scales.deviation[k];
      constants -= bank.scales.mean[k] * row;
    }
  }
  return factors;
}

}  // namespace

Predictor fit_predictor(const Bank& bank, int slice, double ridge) {
  const WindowSet& windows = bank.slices[slice];
  const int order = bank.d.t_ini - std::ranges::max(bank.dead_times);
  Moments moments({bank.d.inputs, bank.d.outputs, order}, bank.relative, bank.dead_times);
  moments.add(bank.scales.standardise(windows.samples), windows.rows_after(bank.d.t_ini));
  Predictor predictor = moments.fit(order, ridge);
  if (!predictor.coefficients.allFinite())
    throw OptionError("predictor_ridge", "is too small for these data; raise it");
  return predictor;
}

FrameScales::FrameScales(const Bank& bank, bool centred, bool standardised)
    : origin(bank.scales.mean), unit(bank.scales.deviation) {
  if (!standardised) unit.setOnes();
  if (!standardised && !centred) origin.setZero();
}

Eigen::VectorXd slice_constants(const Bank& bank, int slice, FreeResponse response,
                                const FrameScales& scales, const Predictor& predictor,
                                const std::vector<int>& tracked) {
  const ModelLayout at(bank.d, response);
  Eigen::VectorXd constants = Eigen::VectorXd::Zero(at.size);
  const auto store = [&](int offset, const Eigen::MatrixXd& values) {
    constants.segment(offset, values.size()) = values.reshaped();
  };
  store(at.mean, scales.origin);
  constants[at.first_column] = static_cast<double>(bank.first_column(slice));
  store(at.deviation, bank.scales.deviation);
  store(at.unit, scales.unit);
  store(at.inverse_unit, scales.unit.cwiseInverse());
  store(at.middle, bank.scales.low / 2 + bank.scales.high / 2);
  store(at.span, bank.scales.high - bank.scales.low);
  store(at.hold, bank.miss_limits[slice].holds);
  store(at.large_miss, bank.miss_limits[slice].large_miss);
  store(at.feedthrough, bank.miss_limits[slice].feedthrough.transpose());
  // With a free response, the variables only span the planned inputs, and none has a penalty.
  if (response != FreeResponse::none) constants[at.free_columns] = bank.d.horizon * bank.d.inputs;
  if (predictor.coefficients.size() == 0) return constants;
  store(at.constant, predictor.coefficients.row(0));
  store(at.error, error_factors(bank, predictor));
  store(at.excess, predictor.excess().transpose());
  store(at.steady, predictor.steady_map(bank.measured, tracked).transpose());
  if (bank.d.filtered)
    store(at.filter,
          filter_gains(predictor, bank.filter_times, bank.scales.deviation.tail(bank.d.outputs)));
  return constants;
}

}  // namespace deepcgs::detail
