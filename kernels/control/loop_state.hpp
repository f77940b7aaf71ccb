#pragma once

#include "kernels/control/scheduler.hpp"

namespace deepcgs::detail {

/// All that a closed loop keeps from one sample to the next, but for the solver's warm starts. It
/// is a view of one block of memory, which is all zeros for a loop that has not begun.
struct LoopState {
  struct Scalars {
    double miss_rate;  ///< A running mean of how often the predictions missed.
    Switch regions;
    int trend;
    bool has_window;
    bool started;    ///< The signals have placed the loop in a region.
    bool expecting;  ///< `expected` holds a prediction of the next sample.
    bool mismatch;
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

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return kScalarDoubles + Offset{d.history()} * (d.inputs + d.outputs + 1) + 2 * d.regions +
           d.signals + Offset{d.horizon} * d.inputs + 2 * d.outputs;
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
        expected(load + d.outputs) {}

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
  }
};

}  // namespace deepcgs::detail
