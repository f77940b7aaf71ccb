#pragma once

// Every program is posed in a frame, which holds its data as deviations from an origin, in units of
// its own. For plain DeePC the origin is zero and the units are the user's. Otherwise the origin is
// the mean of the data or, with offset-free tracking, a steady state under the estimated load. The
// data of a loop at rest on its reference are then all zeros, so no regulariser biases it.

#include "kernels/control/layout.hpp"
#include "kernels/control/one_step.hpp"

namespace deepcgs::detail {

/// A preview of this many rows is longer than any horizon.
inline constexpr int kWholePreview = 1 << 30;

/// The data from which one program is posed, in the user's units. Tables hold one sample after
/// another.
struct StepInputs {
  const double* u_ini;
  const double* y_ini;
  const double* reference;
  const double* weights;  ///< The tuning that the weights come from.
  const double* limits;   ///< The tuning that all the other options come from.
  /// The future inputs, of which only the measured ones are read. If it is null, they keep their
  /// last values.
  const double* forecast = nullptr;
  int preview = kWholePreview;  ///< The number of rows of the reference that may be read.
  /// A factor for each input's forecast, and then an offset for each. It may be null.
  const double* forecast_scale = nullptr;
  // A bounded target sets these two; see Aim. Each may be null.
  const double* shift = nullptr;
  const double* reference_range = nullptr;
  /// A factor on λ_g for each column of this program's matrix. It may be null.
  const double* column_weights = nullptr;
  /// The inputs and outputs that the previous step planned, for the selection of columns. If either
  /// is null, the last sample is used instead.
  const double* last_plan = nullptr;
  const double* last_prediction = nullptr;

  DEEPCGS_HD double target(const Dimensions& d, int time, int channel) const {
    const double given = reference[smaller(time, preview - 1) * d.outputs + channel];
    if (reference_range == nullptr) return given;
    return clamped(given, reference_range[channel], reference_range[d.outputs + channel]);
  }
  DEEPCGS_HD double expected_input(const Dimensions& d, int time, int channel) const {
    if (forecast == nullptr) return u_ini[(d.t_ini - 1) * d.inputs + channel];
    const double given = forecast[time * d.inputs + channel];
    if (forecast_scale == nullptr) return given;
    return forecast_scale[channel] * given + forecast_scale[d.inputs + channel];
  }
};

/// Offsets into the constants of one slice. The predictor works on (value − mean) / deviation.
struct ModelLayout {
  OneStep step;
  int history;
  int mean = 0;
  int deviation = mean + step.channels();
  int unit = deviation + step.channels();  ///< The frame's unit of each channel.
  int inverse_unit = unit + step.channels();
  int middle = inverse_unit + step.channels();  ///< The middle of each channel's range in the data.
  int span = middle + step.channels();          ///< The width of that range.
  /// The error beyond which a prediction of each output has missed, in the user's units.
  int large_miss = span + step.channels();
  /// The number of samples for which each output's reading usually stays the same.
  int hold = large_miss + step.outputs;
  /// The response of each output to each input of the same row, in the user's units.
  int feedthrough = hold + step.outputs;
  int free_columns = feedthrough + step.outputs * step.inputs;
  int first_column = free_columns + 1;  ///< The number of columns in the slices before this one.
  int constant = first_column + 1;      ///< The constant term of each output's one-step predictor.
  /// For each output, the coefficients that give its one-step prediction error at the newest
  /// sample, in standard deviations. They multiply a LoopState's u and y, and end with a constant.
  int error = constant + step.outputs;
  int error_width = history * step.channels() + 1;
  /// For each output and channel: the channel's coefficient in the prediction minus the output,
  /// when all the channels are constant.
  int excess = error + step.outputs * error_width;
  /// For each channel, the coefficients of its steady value. They multiply the wanted inputs, the
  /// wanted outputs, and the constant terms of the outputs' predictors.
  int steady = excess + step.outputs * step.channels();
  int steady_width = step.channels() + step.outputs;
  /// For each output, the noise filter's gains: what it adds to y_ini, and then to each load, for
  /// each unit by which a reading exceeds its prediction. They are all zero for an output that is
  /// not filtered.
  int filter = steady + step.channels() * steady_width;
  int filter_width;
  /// The matrix of a linear free response. It has a column of planned outputs for each entry of
  /// u_ini, y_ini and the drift.
  int response = filter + step.outputs * filter_width;
  Offset size = response;

  DEEPCGS_HD ModelLayout(const Dimensions& d, FreeResponse kind)
      : step{d.inputs, d.outputs, d.t_ini},
        history(d.history()),
        filter_width(d.filtered ? (d.t_ini + 1) * d.outputs : 0) {
    if (kind == FreeResponse::linear)
      size += Offset{d.t_ini * step.channels() + d.outputs} * d.horizon * d.outputs;
  }
};

/// The data of one job, in the frame's units.
struct Frame {
  double* u_ini;
  double* y_ini;
  double* reference;
  double* drift;    ///< For each output, the predicted change in one step from rest at the origin.
  double* written;  ///< Zero until the frame is first filled.
  double* origin;
  double* tuning;
  double* blended;  ///< Non-zero if the weights differ from the region's own.
  double* forecast;
  double* response;
  double* selection;  ///< The workspace of ColumnSelection.
  const double* unit;
  const double* inverse_unit;
  int free_columns;  ///< The number of leading columns of A that λ_g does not penalise.

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return Offset{d.t_ini + d.horizon + 1} * (d.inputs + d.outputs) +
           Offset{d.horizon + 1} * d.outputs + TuningLayout(d).size + 2 +
           (d.selected > 0 ? 2 * padded((d.t_ini + d.horizon) * (d.inputs + d.outputs)) : 0);
  }
  DEEPCGS_HD Frame(double* data, const Dimensions& d, const double* constants,
                   const ModelLayout& at)
      : u_ini(data),
        y_ini(u_ini + Offset{d.t_ini} * d.inputs),
        reference(y_ini + Offset{d.t_ini} * d.outputs),
        drift(reference + Offset{d.horizon} * d.outputs),
        written(drift + d.outputs),
        origin(written + 1),
        tuning(origin + d.inputs + d.outputs),
        blended(tuning + TuningLayout(d).size),
        forecast(blended + 1),
        response(forecast + Offset{d.horizon} * d.inputs),
        selection(response + Offset{d.horizon} * d.outputs),
        unit(constants + at.unit),
        inverse_unit(constants + at.inverse_unit),
        free_columns(static_cast<int>(constants[at.free_columns])) {}

  DEEPCGS_HD double to_user(double value, int k) const { return origin[k] + unit[k] * value; }
  DEEPCGS_HD double from_user(double value, int k) const {
    return (value - origin[k]) * inverse_unit[k];
  }
};

}  // namespace deepcgs::detail
