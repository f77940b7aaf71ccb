#pragma once

#include "kernels/control/scheduler.hpp"

namespace deepcgs::detail {

/// What the estimator remembers of one output's sensor. Values are in the user's units.
struct SensorState {
  double reading;     ///< The last finite reading, whether it was used or not.
  double resolution;  ///< The smallest change between two readings, or 0 before the first.
  double recent;  ///< A decaying maximum of the prediction errors of the readings that were used.
  double jitter;  ///< Like `recent`, but with each error capped at the change in its reading.
  /// The range of the readings so far, leaving out any that followed a single jump.
  double lowest;
  double highest;
  /// While a reading repeats, this is −1 or 1 if it may be at that end of the sensor's range.
  double clipped;
  double load;  ///< The load's estimate before the reading began to repeat itself.
  double age;   ///< The number of samples between the last two new readings.
  // The members below count consecutive samples, up to the latest one.
  double bridged;  ///< Samples in which the prediction replaced the reading.
  double spikes;   ///< Samples whose reading was too far from the prediction.
  double repeats;  ///< Samples whose reading equalled the previous one.
  double stuck;    ///< Repeats that a working sensor would not have given.
};

/// Everything that a closed loop keeps from one sample to the next, except the solver's warm
/// starts. A LoopState is a view of one block of memory, which is all zeros for a loop that has not
/// begun.
struct LoopState {
  struct Scalars {
    double miss_rate;  ///< A running mean of how often the predictions missed.
    /// After a bumpless start, the number of samples that the load's estimate counts for in its
    /// running mean. Otherwise it is 0.
    double load_samples;
    Switch regions;
    int trend;
    int spoilt;  ///< The number of steps for which the windows will still hold a replaced sample.
    bool has_window;
    bool started;    ///< The signals have placed the loop in a region.
    bool expecting;  ///< `expected` holds a prediction of the next sample.
    bool mismatch;
    bool taken_over;      ///< A step has been taken on windows that were finite.
    bool has_target;      ///< `target` has been written.
    bool has_prediction;  ///< `prediction` is that of the last step.
  };
  static constexpr int kScalarDoubles = (sizeof(Scalars) + sizeof(double) - 1) / sizeof(double);

  Scalars& scalars;
  /// The latest Dimensions::history() samples, oldest first.
  double* u;
  double* y;
  /// For each of those samples, the slice that served the step which read it, or −1.
  double* served;
  Mixture mixture;
  double* rho;       ///< The last finite value of each scheduling signal.
  double* plan;      ///< The last good plan, from the present sample on.
  double* load;      ///< The estimated load on each output; see LocalModel::write().
  double* expected;  ///< The outputs that are predicted for the next sample.
  SensorState* sensors;
  /// For each input, the steady value that a bounded target prefers, minus u_setpoint.
  double* preferred;
  // The members from `error` to `limited` describe one step to the user, and no later step reads
  // them.
  double* error;     ///< For each output, the reading minus its prediction.
  double* frozen;    ///< Non-zero for each output whose sensor is frozen.
  double* replaced;  ///< Non-zero for each input whose reported value was replaced.
  double* target;    ///< The steady state of each channel.
  /// For each channel, −1 if its lower bound limits the steady state, and 1 if its upper bound
  /// does.
  double* limited;
  /// The predicted outputs that go with `plan`. Only a loop that selects columns keeps them.
  double* prediction;
  static constexpr int kSensorDoubles = sizeof(SensorState) / sizeof(double);

  DEEPCGS_HD static int prediction_size(const Dimensions& d) {
    return d.selected > 0 ? d.horizon * d.outputs : 0;
  }
  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return kScalarDoubles + Offset{d.history()} * (d.inputs + d.outputs + 1) + 2 * d.regions +
           d.signals + Offset{d.horizon} * d.inputs + 4 * d.inputs +
           (6 + kSensorDoubles) * d.outputs + prediction_size(d);
  }
  DEEPCGS_HD LoopState(double* data, const Dimensions& d)
      : scalars(*reinterpret_cast<Scalars*>(data)),
        u(data + kScalarDoubles),
        y(u + Offset{d.history()} * d.inputs),
        served(y + Offset{d.history()} * d.outputs),
        mixture{served + d.history(), served + d.history() + d.regions},
        rho(mixture.leads + d.regions),
        plan(rho + d.signals),
        load(plan + Offset{d.horizon} * d.inputs),
        expected(load + d.outputs),
        sensors(reinterpret_cast<SensorState*>(expected + d.outputs)),
        preferred(expected + Offset{1 + kSensorDoubles} * d.outputs),
        error(preferred + d.inputs),
        frozen(error + d.outputs),
        replaced(frozen + d.outputs),
        target(replaced + d.inputs),
        limited(target + d.inputs + d.outputs),
        prediction(limited + d.inputs + d.outputs) {}

  /// Calls use(name, values, count) for each member. Pickles store a state under these names, so no
  /// name may change. Older pickles load a new member as zero, so zero must give the earlier
  /// behaviour.
  template <class Use>
  void for_each_member(const Dimensions& d, const Use& use) const {
    use("miss_rate", &scalars.miss_rate, 1);
    use("from_region", &scalars.regions.home, 1);
    use("region", &scalars.regions.target, 1);
    use("blend_samples", &scalars.regions.elapsed, 1);
    use("dwell_samples", &scalars.regions.dwell, 1);
    use("reversing", &scalars.regions.reversing, 1);
    use("trend", &scalars.trend, 1);
    use("has_window", &scalars.has_window, 1);
    use("started", &scalars.started, 1);
    use("expecting", &scalars.expecting, 1);
    use("mismatch", &scalars.mismatch, 1);
    use("u", u, d.history() * d.inputs);
    use("y", y, d.history() * d.outputs);
    use("served", served, d.history());
    use("blend_weights", mixture.weights, d.regions);
    use("blend_leads", mixture.leads, d.regions);
    use("signals", rho, d.signals);
    use("plan", plan, d.horizon * d.inputs);
    use("load", load, d.outputs);
    use("expected", expected, d.outputs);
    use("spoilt", &scalars.spoilt, 1);
    use("load_samples", &scalars.load_samples, 1);
    use("taken_over", &scalars.taken_over, 1);
    use("sensors", reinterpret_cast<double*>(sensors), kSensorDoubles * d.outputs);
    use("preferred", preferred, d.inputs);
    use("has_prediction", &scalars.has_prediction, 1);
    use("planned_outputs", prediction, prediction_size(d));
  }
};

}  // namespace deepcgs::detail
