#pragma once

#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// More rows than any horizon has.
inline constexpr int kWholePreview = 1 << 30;

/// What one program is posed on. Windows, reference and forecast hold one sample after another.
struct Situation {
  const double* u_ini;
  const double* y_ini;
  const double* reference;
  const double* weights;  ///< The tuning that the weights come from,
  const double* limits;   ///< and the one that the set points and bounds come from.
  /// What the outputs do with no input, for a model whose rows give only the rest. May be null.
  const double* free_response = nullptr;
  /// Of all the inputs, of which only the measured ones are read. Null for their last values.
  const double* forecast = nullptr;
  int preview = kWholePreview;  ///< The rows of the reference that may be read.
  int free_columns = 0;         ///< The first ones of A, which λ_g leaves alone.
  /// A factor for each input's forecast, and then an offset for each. May be null.
  const double* forecast_scale = nullptr;

  DEEPCGS_HD double target(const Dimensions& d, int time, int channel) const {
    return reference[smaller(time, preview - 1) * d.outputs + channel];
  }
  DEEPCGS_HD double expected_input(const Dimensions& d, int time, int channel) const {
    if (forecast == nullptr) return u_ini[(d.t_ini - 1) * d.inputs + channel];
    const double given = forecast[time * d.inputs + channel];
    if (forecast_scale == nullptr) return given;
    return forecast_scale[channel] * given + forecast_scale[d.inputs + channel];
  }
};

/// The readings, in which a condensed solution is affine, are u_ini, y_ini, the reference, a
/// frame's drift, and one.
DEEPCGS_HD inline int reading_count(const Dimensions& d) {
  return d.t_ini * (d.inputs + d.outputs) + (d.horizon + (d.framed ? 1 : 0)) * d.outputs + 1;
}

template <class Team>
DEEPCGS_HD void write_readings(const Team& team, const Dimensions& d, const Situation& now,
                               double* readings) {
  const int last = reading_count(d) - 1;
  if (team.leads()) readings[last] = 1;
  if (d.framed) {
    for (const int k : team.share(last)) readings[k] = now.u_ini[k];
    return;
  }
  double* outputs = readings + Offset{d.t_ini} * d.inputs;
  double* targets = outputs + Offset{d.t_ini} * d.outputs;
  const int seen = smaller(d.horizon, now.preview) * d.outputs;
  for (const int k : team.share(d.t_ini * d.inputs)) readings[k] = now.u_ini[k];
  for (const int k : team.share(d.t_ini * d.outputs)) outputs[k] = now.y_ini[k];
  for (const int k : team.share(seen)) targets[k] = now.reference[k];
  for (const int k : team.share(seen, d.horizon * d.outputs))
    targets[k] = now.reference[seen - d.outputs + k % d.outputs];
}

}  // namespace deepcgs::detail
