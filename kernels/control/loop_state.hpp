#pragma once

#include "kernels/control/scheduler.hpp"

namespace deepcgs::detail {

/// What the estimator remembers of one output's sensor. Values are in the user's units.
struct SensorState {
  double reading;     ///< The last one that was finite, whether it was used or not.
  double resolution;  ///< The smallest change between two readings, or 0 before the first.
  double recent;      ///< The largest of the recent misses of readings that were used, decaying.
  double jitter;      ///< The same, but with no miss counting for more than its reading's change.
  double lowest;      ///< Of the readings so far, but for those that a single jump led to.
  double highest;
  /// While a reading repeats: −1 or 1 if it may be that end of the sensor's range.
  double clipped;
  double load;  ///< The load's estimate before the reading began to repeat itself.
  double age;   ///< The samples between the last two readings that were news.
  // The rest count the latest samples in a row.
  double bridged;  ///< Those for which the prediction has stood in.
  double spikes;   ///< Those that were too far from it.
  double repeats;  ///< Those that equalled the reading before.
  double stuck;    ///< Those of the repeats that a working sensor would not have given.
};

/// All that a closed loop keeps from one sample to the next, but for the solver's warm starts. It
/// is a view of one block of memory, which is all zeros for a loop that has not begun.
struct LoopState {
  struct Scalars {
    double miss_rate;  ///< A running mean of how often the predictions missed.
    /// After a bumpless start, the samples that the load's estimate is worth. Otherwise 0.
    double load_samples;
    Switch regions;
    int trend;
    int spoilt;  ///< The steps for which the windows will still hold a sample that was replaced.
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
  /// By input: the steady value that a bounded target prefers, less u_setpoint.
  double* preferred;
  // The rest describes one step to the user, and no later step reads it.
  double* error;     ///< By output: the reading less its prediction.
  double* frozen;    ///< Flags by output.
  double* replaced;  ///< Flags by input.
  double* target;    ///< By channel: the steady state.
  double* limited;   ///< By channel: −1 if its lower bound holds that back, and 1 for its upper.
  /// Only a loop that selects columns keeps this: the outputs that go with `plan`.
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

  /// Calls use(name, values, count) for each member. Pickles hold a state under these names, so
  /// none of them may change. A new member must behave as before while it is zero.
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
