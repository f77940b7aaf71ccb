#pragma once

// A frame holds one program's data as deviations from an origin, in units of its own. The origin is
// the mean of the data or, for a loop that is free of offsets, a steady state under the estimated
// load. A loop at rest on its reference then sees all zeros, which every regulariser leaves alone.

#include "kernels/control/one_step.hpp"
#include "kernels/control/situation.hpp"

namespace deepcgs::detail {

/// Offsets into the constants of one slice. The predictor works on (value − mean) / deviation.
struct ModelLayout {
  OneStep step;
  int mean = 0;
  int deviation = mean + step.channels();
  int unit = deviation + step.channels();  ///< The frame's.
  int free_columns = unit + step.channels();
  int predictor = free_columns + 1;  ///< By output.
  /// By output, then channel: the predictor's excess over a constant output, per constant channel.
  int excess = predictor + step.outputs * step.size();
  /// By channel: its steady value, per wanted input, wanted output, and constant term of an output.
  int steady = excess + step.outputs * step.channels();
  int steady_width = step.channels() + step.outputs;
  /// If causal: the planned outputs, for each entry of u_ini, y_ini and the drift in turn.
  int response = steady + step.channels() * steady_width;
  Offset size;

  DEEPCGS_HD ModelLayout(const Dimensions& d, bool causal)
      : step{d.inputs, d.outputs, d.t_ini},
        size(response +
             (causal ? Offset{d.t_ini * step.channels() + d.outputs} * d.horizon * d.outputs : 0)) {
  }
};

/// The arrays of one job. The first four are its readings.
struct Frame {
  double* u_ini;
  double* y_ini;
  double* reference;
  double* drift;  ///< By output: the predictor's step away from the origin.
  double* origin;
  double* limits;
  double* forecast;
  double* response;

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    if (!d.framed) return 0;
    return reading_count(d) - 1 + TuningLayout(d).size +
           Offset{d.horizon + 1} * (d.inputs + d.outputs);
  }
  DEEPCGS_HD Frame(double* data, const Dimensions& d)
      : u_ini(data),
        y_ini(u_ini + Offset{d.t_ini} * d.inputs),
        reference(y_ini + Offset{d.t_ini} * d.outputs),
        drift(reference + Offset{d.horizon} * d.outputs),
        origin(drift + d.outputs),
        limits(origin + d.inputs + d.outputs),
        forecast(limits + TuningLayout(d).size),
        response(forecast + Offset{d.horizon} * d.inputs) {}
};

/// Takes a program's values back to the user's units. Without a frame they are in them already.
struct Units {
  const double* origin = nullptr;
  const double* unit = nullptr;

  DEEPCGS_HD double to_user(double value, int channel) const {
    return origin != nullptr ? origin[channel] + unit[channel] * value : value;
  }
};

/// One slice's constants, and what is done with them.
class LocalModel {
 public:
  DEEPCGS_HD LocalModel(const ProgramView& program, int matrix)
      : program_(program),
        d_(program.d),
        at_(program.d, program.causal()),
        data_(program.models + matrix * at_.size) {}

  DEEPCGS_HD Units units(const Frame& frame) const { return {frame.origin, data_ + at_.unit}; }

  DEEPCGS_HD Situation situation(const Frame& frame, const double* weights) const {
    return {frame.u_ini,    frame.y_ini,   frame.reference,
            weights,        frame.limits,  program_.causal() ? frame.response : nullptr,
            frame.forecast, kWholePreview, static_cast<int>(data_[at_.free_columns])};
  }

  /// By how much an output's newest sample exceeds its prediction, in standard deviations.
  /// `dropped` is the row that preceded the window.
  DEEPCGS_HD double error(const Situation& given, const double* dropped, int output) const {
    const auto sample = [&](int lag, int k) {
      const int time = d_.t_ini - 1 - lag;
      return standard(time < 0        ? dropped[k]
                      : k < d_.inputs ? given.u_ini[time * d_.inputs + k]
                                      : given.y_ini[time * d_.outputs + k - d_.inputs],
                      k);
    };
    return sample(0, d_.inputs + output) - at_.step.predict(predictor(output), sample);
  }

  /// `load` is by output, and is added to the predictor's constant. Synchronises after.
  template <class Team>
  DEEPCGS_HD void write(const Team& team, const Situation& given, const double* load,
                        const Frame& frame) const {
    const int m = d_.inputs;
    const int p = d_.outputs;
    for (const int k : team.share(m + p)) {
      frame.origin[k] = data_[at_.mean + k];
      if (program_.offset_free)
        frame.origin[k] += data_[at_.deviation + k] * steady(given, load, k);
    }
    team.sync();
    const auto place = [&](double value, int k) {
      return (value - frame.origin[k]) / data_[at_.unit + k];
    };
    for (const int i : team.share(d_.t_ini * m)) frame.u_ini[i] = place(given.u_ini[i], i % m);
    for (const int i : team.share(d_.t_ini * p)) frame.y_ini[i] = place(given.y_ini[i], m + i % p);
    for (const int time : team.share(d_.horizon)) {
      for (int c = 0; c < m; ++c) {
        if (program_.measured[c] != 0)
          frame.forecast[time * m + c] = place(given.expected_input(d_, time, c), c);
      }
      for (int c = 0; c < p; ++c) {
        frame.reference[time * p + c] =
            program_.tracked[c] != 0 ? place(given.target(d_, time, c), m + c) : 0;
      }
    }
    for (const int c : team.share(p)) {
      double drift = *predictor(c) + load[c];
      for (int k = 0; k < m + p; ++k)
        drift += data_[at_.excess + c * (m + p) + k] * standard(frame.origin[k], k);
      frame.drift[c] = drift;
    }
    write_limits(team, given.limits, frame);
    write_response(team, frame);
  }

  /// From the frame's readings. Synchronises before and after.
  template <class Team>
  DEEPCGS_HD void write_response(const Team& team, const Frame& frame) const {
    team.sync();
    if (!program_.causal()) return;
    const int rows = d_.horizon * d_.outputs;
    const int past = d_.t_ini * at_.step.channels();
    for (const int i : team.share(rows)) frame.response[i] = 0;
    for (int k = 0; k < past + d_.outputs; ++k) {
      const double reading = k < past ? frame.u_ini[k] : frame.drift[k - past];
      const double* column = data_ + at_.response + Offset{k} * rows;
      for (const int i : team.share(rows)) frame.response[i] += column[i] * reading;
    }
    team.sync();
  }

 private:
  DEEPCGS_HD const double* predictor(int output) const {
    return data_ + at_.predictor + Offset{output} * at_.step.size();
  }
  DEEPCGS_HD double standard(double value, int k) const {
    return (value - data_[at_.mean + k]) / data_[at_.deviation + k];
  }

  /// For the reference and the forecast at the end of the horizon.
  DEEPCGS_HD double steady(const Situation& given, const double* load, int channel) const {
    const double* row = data_ + at_.steady + Offset{channel} * at_.steady_width;
    const int last = d_.horizon - 1;
    double value = 0;
    for (int c = 0; c < d_.inputs; ++c) {
      value += row[c] * standard(program_.measured[c] != 0
                                     ? given.expected_input(d_, last, c)
                                     : given.limits[TuningLayout(d_).u_setpoint + c],
                                 c);
    }
    for (int c = 0; c < d_.outputs; ++c) {
      const int k = d_.inputs + c;
      if (program_.tracked[c] != 0) value += row[k] * standard(given.target(d_, last, c), k);
      value += row[k + d_.outputs] * (*predictor(c) + load[c]);
    }
    return value;
  }

  template <class Team>
  DEEPCGS_HD void write_limits(const Team& team, const double* given, const Frame& frame) const {
    const TuningLayout at(d_);
    for (const int i : team.share(at.size)) {
      double value = given[i];
      if (i >= at.u_setpoint && i < at.y_penalty) {
        const int k = i < at.y_min ? (i - at.u_setpoint) % at.m : at.m + (i - at.y_min) % at.p;
        const bool rate = i >= at.du_min && i < at.y_min;
        value = (value - (rate ? 0 : frame.origin[k])) / data_[at_.unit + k];
        if (program_.offset_free && i < at.u_min) value = 0;
      }
      frame.limits[i] = value;
    }
  }

  const ProgramView& program_;
  const Dimensions& d_;
  ModelLayout at_;
  const double* data_;
};

}  // namespace deepcgs::detail
