#include "src/control/setup/query.hpp"

#include <fmt/format.h>

#include <limits>

#include "kernels/control/schedule.hpp"

namespace deepcgs::detail {

void append_samples(const Eigen::MatrixXd& samples, int rows, int columns, bool extend,
                    const char* name, std::vector<double>& flat) {
  if (samples.cols() != columns || (samples.rows() != rows && !(extend && samples.rows() > 0))) {
    const bool transposed = samples.rows() == columns && samples.cols() == rows;
    throw InputError(fmt::format(
        "{} is {}×{}, but must be {}×{}{}", name, samples.rows(), samples.cols(), rows, columns,
        transposed ? "; it looks transposed, as time must run along the rows" : ""));
  }
  for (Eigen::Index time = 0; time < rows; ++time) {
    for (int c = 0; c < columns; ++c)
      flat.push_back(samples(std::min(time, samples.rows() - 1), c));
  }
}

void append_forecast(const Eigen::MatrixXd& forecast, const ControllerOptions& options, int inputs,
                     std::vector<double>& flat) {
  const std::vector<int>& measured = options.measured_inputs;
  if (measured.empty()) throw InputError("there is a forecast, but measured_inputs names no input");
  std::vector<double> given;
  append_samples(forecast, options.horizon, static_cast<int>(measured.size()), true, "forecast",
                 given);
  const std::size_t first = flat.size();
  flat.resize(first + static_cast<std::size_t>(options.horizon) * inputs);
  for (std::size_t k = 0; k < given.size(); ++k)
    flat[first + k / measured.size() * inputs + measured[k % measured.size()]] = given[k];
}

void require_signals(const Eigen::VectorXd& signals, const Dimensions& d) {
  if (signals.size() < d.external_signals) {
    throw InputError(fmt::format("signals has {} values, but the schedule reads {}", signals.size(),
                                 d.external_signals));
  }
}

PosedQuery pose_query(const Bank& bank, const Query& query, std::vector<double> own_tuning,
                      const LoopTuning& tuning) {
  const ControllerModel model = bank.model();
  const Dimensions& d = model.d;
  PosedQuery posed;
  append_samples(query.u_ini, d.t_ini, d.inputs, false, "u_ini", posed.u_ini);
  append_samples(query.y_ini, d.t_ini, d.outputs, false, "y_ini", posed.y_ini);
  append_samples(query.reference, d.horizon, d.outputs, true, "reference", posed.reference);
  posed.reference_rows = query.reference.rows();
  posed.forecast_rows = query.forecast.size() > 0 ? query.forecast.rows() : 0;
  if (query.region) {
    posed.region = *query.region;
    require_index(posed.region, d.regions, "region is", "regions");
  } else {
    require_signals(query.signals, d);
    posed.region = locate(model.cells, [&](int k) {
      const double value =
          scheduling_signal(model, posed.u_ini.data(), posed.y_ini.data(), query.signals.data(), k);
      // No region can be chosen, which makes this instance's data invalid.
      if (!is_finite(value)) posed.u_ini.back() = std::numeric_limits<double>::quiet_NaN();
      return value;
    });
  }
  const double* usual = tuning.region(posed.region);
  posed.tuning = own_tuning.empty() ? std::vector(usual, usual + TuningLayout(tuning.d).size)
                                    : std::move(own_tuning);
  posed.matrix = posed.region * d.slices;
  if (d.slices > 1) {
    posed.trend =
        next_trend(trend_slope(model, posed.y_ini.data(), tuning[LoopTuning::kSampleTime]),
                   tuning.region(posed.region)[TuningLayout(d).trend_threshold], 0, kHold);
    posed.matrix += posed.trend;
  }
  return posed;
}

}  // namespace deepcgs::detail
