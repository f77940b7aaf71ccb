#pragma once

#include "kernels/control/frame.hpp"
#include "kernels/dense/team/entries.hpp"

namespace deepcgs::detail {

/// The constants of one slice of the data, and what a step computes from them.
class LocalModel {
 public:
  DEEPCGS_HD LocalModel(const ControllerModel& model, int matrix)
      : model_(model),
        d_(model.d),
        at_(model.d, model.response),
        data_(model.constants + matrix * at_.size) {}

  DEEPCGS_HD Frame frame(double* storage) const { return {storage, d_, data_, at_}; }
  DEEPCGS_HD double mean(int channel) const { return data_[at_.mean + channel]; }
  DEEPCGS_HD double unit(int channel) const { return data_[at_.unit + channel]; }
  DEEPCGS_HD double deviation(int channel) const { return data_[at_.deviation + channel]; }
  DEEPCGS_HD double middle(int channel) const { return data_[at_.middle + channel]; }
  DEEPCGS_HD double span(int channel) const { return data_[at_.span + channel]; }
  DEEPCGS_HD Offset first_column() const { return static_cast<Offset>(data_[at_.first_column]); }
  DEEPCGS_HD double hold(int output) const { return data_[at_.hold + output]; }
  DEEPCGS_HD double constant(int output) const { return data_[at_.constant + output]; }
  DEEPCGS_HD double excess(int output, int channel) const {
    return data_[at_.excess + output * at_.step.channels() + channel];
  }
  DEEPCGS_HD const double* filter(int output) const {
    return data_ + at_.filter + Offset{output} * at_.filter_width;
  }
  /// The fraction of a reading's innovation that the filter adds to the output, or 0 if the output
  /// has no filter.
  DEEPCGS_HD double filter_gain(int output) const {
    return d_.filtered ? filter(output)[(d_.t_ini - 1) * d_.outputs + output] : 0;
  }
  DEEPCGS_HD double large_miss(int output) const { return data_[at_.large_miss + output]; }
  DEEPCGS_HD double feedthrough(int output, int input) const {
    return data_[at_.feedthrough + output * d_.inputs + input];
  }

  /// Returns an output's one-step prediction error; see ModelLayout::error. The team synchronises.
  template <class Team>
  DEEPCGS_HD double error(const Team& team, const double* history, int output) const {
    const double* factors = data_ + at_.error + Offset{output} * at_.error_width;
    return dot_product(team, factors, history, at_.error_width - 1) + factors[at_.error_width - 1];
  }

  DEEPCGS_HD double standard(double value, int k) const { return (value - mean(k)) / deviation(k); }
  /// See ModelLayout::steady.
  DEEPCGS_HD const double* steady_row(int channel) const {
    return data_ + at_.steady + Offset{channel} * at_.steady_width;
  }
  /// Returns the steady state of channel k that offset-free tracking aims for, in the user's units.
  DEEPCGS_HD double steady_state(const StepInputs& given, const double* load, int k) const {
    const double unbounded = mean(k) + deviation(k) * steady(given, load, k);
    return given.shift != nullptr ? unbounded + given.shift[k] : unbounded;
  }

  /// Fills a frame, and synchronises. The `load` of each output adds to its predictor's constant.
  /// After a change of the tuning or of the bank, the caller must first clear Frame::written.
  template <class Team>
  DEEPCGS_HD void write(const Team& team, const StepInputs& given, const double* load,
                        const Frame& frame) const {
    const int m = d_.inputs;
    const int p = d_.outputs;
    // A frame that was written before keeps its origin and its tuning, unless either can move.
    const bool stays = *frame.written != 0 && !model_.offset_free && *frame.blended == 0 &&
                       given.weights == given.limits;
    for (const int k : team.indices(stays ? 0 : m + p)) {
      frame.origin[k] = model_.offset_free ? steady_state(given, load, k) : mean(k);
    }
    publish(team, frame.written, 1.0);
    for (int c = 0; c < m; ++c) {
      place(team, frame, c, given.u_ini + c, frame.u_ini + c, m, d_.t_ini);
      for (const int time : team.indices(model_.measured[c] != 0 ? d_.horizon : 0))
        frame.forecast[time * m + c] = frame.from_user(given.expected_input(d_, time, c), c);
    }
    for (int c = 0; c < p; ++c) {
      place(team, frame, m + c, given.y_ini + c, frame.y_ini + c, p, d_.t_ini);
      // A reference that nothing reads stays zero.
      for (const int time : team.indices(model_.referenced[c] != 0 ? d_.horizon : 0))
        frame.reference[time * p + c] = frame.from_user(given.target(d_, time, c), m + c);
    }
    for (const int c : team.indices(model_.response == FreeResponse::linear ? p : 0)) {
      double drift = constant(c) + (model_.offset_free ? load[c] : 0);
      for (int k = 0; k < m + p; ++k)
        drift += data_[at_.excess + c * (m + p) + k] * standard(frame.origin[k], k);
      frame.drift[c] = drift;
    }
    if (!stays) write_tuning(team, given, frame);
    write_response(team, frame);
  }

 private:
  /// Computes the free response from the frame's windows and drift. The team synchronises before
  /// and after the computation.
  template <class Team>
  DEEPCGS_HD void write_response(const Team& team, const Frame& frame) const {
    team.sync();
    if (model_.response == FreeResponse::none) return;
    const int rows = d_.horizon * d_.outputs;
    const int past = d_.t_ini * at_.step.channels();
    const Lifting& lifting = model_.lifting;
    for (const int i : team.indices(rows)) {
      const bool shifted = lifting.size > 0 && model_.relative[i % d_.outputs] != 0;
      frame.response[i] = shifted ? frame.y_ini[(d_.t_ini - 1) * d_.outputs + i % d_.outputs] : 0;
    }
    for (int k = 0; k < lifting.size; ++k) {
      const double state = lifting.lift(frame.u_ini, frame.y_ini, k);
      for (const int i : team.indices(rows))
        frame.response[i] += lifting.response[Offset{i} * lifting.size + k] * state;
    }
    for (int k = 0; model_.response == FreeResponse::linear && k < past + d_.outputs; ++k) {
      const double reading = k < past ? frame.u_ini[k] : frame.drift[k - past];
      const double* column = data_ + at_.response + Offset{k} * rows;
      for (const int i : team.indices(rows)) frame.response[i] += column[i] * reading;
    }
    team.sync();
  }

  /// Brings `count` samples of a channel into the frame.
  template <class Team>
  DEEPCGS_HD static void place(const Team& team, const Frame& frame, int channel,
                               const double* from, double* to, Offset stride, int count) {
    const double origin = frame.origin[channel];
    const double factor = frame.inverse_unit[channel];
    for (const int time : team.indices(count))
      to[time * stride] = (from[time * stride] - origin) * factor;
  }

  /// A channel's steady value for the reference and the forecast at the end of the horizon.
  DEEPCGS_HD double steady(const StepInputs& given, const double* load, int channel) const {
    const double* row = steady_row(channel);
    const int last = d_.horizon - 1;
    double value = 0;
    for (int c = 0; c < d_.inputs; ++c) {
      value +=
          row[c] * standard(model_.measured[c] != 0 ? given.expected_input(d_, last, c)
                                                    : given.limits[TuningLayout(d_).u_setpoint + c],
                            c);
    }
    for (int c = 0; c < d_.outputs; ++c) {
      const int k = d_.inputs + c;
      if (model_.tracked[c] != 0) value += row[k] * standard(given.target(d_, last, c), k);
      value += row[k + d_.outputs] * (data_[at_.constant + c] + load[c]);
    }
    return value;
  }

  template <class Team>
  DEEPCGS_HD void write_tuning(const Team& team, const StepInputs& given,
                               const Frame& frame) const {
    const TuningLayout at(d_);
    double blended = 0;
    at.for_each_entry(team, [&](TuningKind kind, int i, int channel) {
      double value = given.limits[i];
      if (kind == TuningKind::level) value = frame.from_user(value, channel);
      if (kind == TuningKind::rate) value *= frame.inverse_unit[channel];
      if (kind == TuningKind::weight && given.weights[i] != value) {
        value = given.weights[i];
        blended = 1;
      }
      frame.tuning[i] = value;
    });
    for (const int i : team.indices(at.constraints, at.size)) frame.tuning[i] = given.limits[i];
    if (given.weights != given.limits) blended = team.max(blended);
    if (team.leads()) *frame.blended = blended;
    // With offset-free tracking, R pulls towards the steady state, which is the origin.
    for (const int c : team.indices(model_.offset_free ? d_.inputs : 0))
      frame.tuning[at.u_setpoint + c] = 0;
    // The user's u_cost acts only through the steady state. The plan gets the prices in Aim::shift
    // instead, if there are any.
    for (const int c : team.indices(d_.inputs))
      frame.tuning[at.u_cost + c] =
          given.shift != nullptr ? given.shift[d_.inputs + d_.outputs + c] : 0;
  }

  const ControllerModel& model_;
  const Dimensions& d_;
  ModelLayout at_;
  const double* data_;
};

}  // namespace deepcgs::detail
