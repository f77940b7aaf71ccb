#pragma once

// The simulator's part of a sample: one task before the plant steps, and two after it.
// Steps below zero fill the windows, with the initial input held.

#include "kernels/control/control_step.hpp"
#include "kernels/sim/ending.hpp"
#include "kernels/sim/instruments.hpp"
#include "kernels/sim/random.hpp"
#include "kernels/sim/user_metrics.hpp"

namespace deepcgs::detail {

inline constexpr double kDivergence = 1e12;

inline constexpr int kPaths = static_cast<int>(Path::gradient) + 1;

struct LoopMetrics {
  int steps = 0;
  int unsolved_steps = 0;
  int unsolved_streak = 0;
  /// The number of steps for which each Path was the most costly one taken.
  int path_steps[kPaths] = {};
  int cold_steps = 0;
  int mismatch_steps = 0;
  int switches = 0;
  int region = 0;
  Status last_status = Status::solved;
  double iterations = 0;
  double pivots = 0;
  double squared_error = 0;  ///< Summed over the steps, and averaged over the tracked outputs.
  double max_error = 0;
  double input_energy = 0;
  double audit_error = -1;  ///< The largest audit error. It is negative if no step was audited.

  int steps_on(Path path) const { return path_steps[static_cast<int>(path)]; }
  int exact_steps() const { return steps - steps_on(Path::splitting); }
};

struct InputChanges {
  double last;  ///< The input at the previous sample.
  double sum;
  double largest;
};

/// A recorded row holds the inputs, the true outputs, and then these.
enum TraceField {
  kTraceRegion,
  kTraceSlice,
  kTraceFromRegion,
  kTraceBlend,
  kTraceSolved,
  kTraceExact,
  kTraceFields
};

struct SimulationView {
  Dimensions d;
  int states = 0;
  /// The number of external signals. The plant reads the first plant_signals of them.
  int signals = 0;
  int plant_signals = 0;
  double sample_time = 0;
  double divergence = kDivergence;  ///< An output beyond this ends its loop as diverged.

  // The loops share these arrays. `reference`, `disturbance` and `signal_values` have a row for
  // each step.
  const int* tracked = nullptr;
  const int* measured = nullptr;  ///< Non-zero for a measured input, which equals its disturbance.
  const double* reference = nullptr;
  const double* disturbance = nullptr;
  const double* signal_values = nullptr;
  Offset reference_stride = 0;  ///< See LoopPorts::reference_stride.

  const Random* randoms = nullptr;
  /// Each loop's sensor noise, process noise, and scale and offset of the disturbance.
  const double* conditions = nullptr;
  Instruments instruments{};
  double* x = nullptr;
  double* y = nullptr;
  double* inputs = nullptr;
  double* applied = nullptr;
  double* measurements = nullptr;  ///< The outputs, as the sensors read them.
  StepReport* reports = nullptr;
  LoopMetrics* metrics = nullptr;
  InputChanges* input_changes = nullptr;  ///< The changes of each input of each loop.
  int* slice_steps = nullptr;  ///< Each loop's number of steps on each slice of the data.
  UserMetrics user_metrics{};
  int* endings = nullptr;
  /// The index of each loop's trajectory among the recorded ones. It is negative for a loop that is
  /// not recorded.
  const int* trace_slots = nullptr;
  double* traces = nullptr;
  int trace_rows = 0;     ///< The number of rows held for each loop until the host reads them back.
  int traced_states = 0;  ///< The number of states at the end of a recorded row: all or none.
  /// The present step, or each loop's own where they do not advance together.
  int step = 0;
  const int* steps = nullptr;

  DEEPCGS_HD int step_of(int loop) const { return steps != nullptr ? steps[loop] : step; }
  DEEPCGS_HD int condition_count() const { return d.outputs + states + 2 * d.inputs; }
  DEEPCGS_HD int trace_width() const { return d.inputs + d.outputs + kTraceFields + traced_states; }
};

/// Passes the commanded input through its actuator, and adds the disturbance. Also adds the process
/// noise to the state.
struct Actuate {
  const SimulationView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    if (view.endings[loop] != kRunning) return;
    const int step = view.step_of(loop);
    const Offset m = view.d.inputs;
    const double* process_noise =
        view.conditions + Offset{loop} * view.condition_count() + view.d.outputs;
    const double* scale = process_noise + view.states;
    const double* offset = scale + m;
    double* applied = view.applied + loop * (m + view.plant_signals);
    for (const int c : team.indices(view.d.inputs)) {
      const double disturbance = scale[c] * view.disturbance[larger(step, 0) * m + c] + offset[c];
      double& input = view.inputs[loop * m + c];
      if (view.measured[c] != 0) input = disturbance;
      const double load = step < 0 || view.measured[c] != 0 ? 0 : disturbance;
      applied[c] = view.instruments.actuators != nullptr
                       ? view.instruments.actuate(loop, c, step, input, load)
                       : input + load;
    }
    for (const int k : team.indices(view.plant_signals)) {
      applied[m + k] = view.signal_values[Offset{larger(step, 0)} * view.signals + k];
    }
    for (const int i : team.indices(view.states)) {
      if (step < 0 || process_noise[i] == 0) continue;
      view.x[Offset{loop} * view.states + i] +=
          process_noise[i] * view.randoms[loop].normal(Stream::process_noise, step, i);
    }
  }
};

/// Updates a study's own metrics. It must run before Observe, which may end the loop.
struct UpdateMetrics {
  const SimulationView& view;

  DEEPCGS_HD void load(int loop) const {
    view.user_metrics.load(
        loop, view.endings[loop] == kRunning ? view.step_of(loop) : UserMetrics::kNoStep);
  }

  template <class Team>
  DEEPCGS_HD_CALLED void operator()(const Team& team, int loop) const {
    if (!team.leads()) return;
    const UserMetrics& own = view.user_metrics;
    load(loop);
    own.lane_of(loop).run(own.instructions, own.instructions + own.instruction_count);
  }
};

/// Measures the outputs, and updates the built-in metrics.
struct Observe {
  const SimulationView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    if (view.endings[loop] != kRunning) return;
    const int step = view.step_of(loop);
    const Dimensions& d = view.d;
    const double* u = view.inputs + Offset{loop} * d.inputs;
    const double* y = view.y + Offset{loop} * d.outputs;
    const double* sensor_noise = view.conditions + Offset{loop} * view.condition_count();
    for (const int c : team.indices(d.inputs)) {
      InputChanges& changes = view.input_changes[Offset{loop} * d.inputs + c];
      const double change = step < 0 ? 0 : fabs(u[c] - changes.last);
      changes = {u[c], changes.sum + change, larger(changes.largest, change)};
    }
    for (const int c : team.indices(d.outputs)) {
      const double noise =
          sensor_noise[c] == 0 ? 0 : view.randoms[loop].normal(Stream::sensor_noise, step, c);
      view.measurements[Offset{loop} * d.outputs + c] =
          reading(loop, c, step, y[c], sensor_noise[c] * noise);
    }
    team.sync();
    if (!team.leads()) return;
    for (int c = 0; c < d.outputs; ++c) {
      if (!(fabs(y[c]) < view.divergence)) view.endings[loop] = kDiverged;
    }
    if (step < 0) return;
    score(loop, step, u, y);
    if (view.trace_slots[loop] >= 0) record(loop, step, u, y);
  }

 private:
  DEEPCGS_HD double reading(int loop, int c, int step, double y, double noise) const {
    const Instruments& instruments = view.instruments;
    if (instruments.sensors == nullptr) return y + noise;
    const double sensed = instruments.sense(loop, c, step + view.d.t_ini, y, noise);
    const double dropout = instruments.sensors[Offset{loop} * view.d.outputs + c].dropout;
    const bool lost =
        step >= 0 && dropout > 0 && view.randoms[loop].uniform(Stream::dropout, step, c) < dropout;
    return lost ? NAN : sensed;
  }

  DEEPCGS_HD void score(int loop, int step, const double* u, const double* y) const {
    const Dimensions& d = view.d;
    const StepReport& report = view.reports[loop];
    LoopMetrics& metrics = view.metrics[loop];
    double squares = 0;
    int tracked = 0;
    for (int c = 0; c < d.outputs; ++c) {
      if (view.tracked[c] == 0) continue;
      const double error =
          y[c] - view.reference[loop * view.reference_stride + Offset{step} * d.outputs + c];
      squares += error * error;
      metrics.max_error = larger(metrics.max_error, fabs(error));
      ++tracked;
    }
    metrics.squared_error += squares / larger(tracked, 1);
    for (int c = 0; c < d.inputs; ++c) {
      if (view.measured[c] == 0) metrics.input_energy += u[c] * u[c] * view.sample_time;
    }
    if (metrics.steps++ > 0 && report.region != metrics.region) ++metrics.switches;
    metrics.region = report.region;
    ++view.slice_steps[(Offset{loop} * d.regions + report.region) * d.slices +
                       (d.slices > 1 ? report.trend : 0)];
    metrics.iterations += report.iterations;
    metrics.pivots += report.pivots;
    metrics.last_status = report.status;
    ++metrics.path_steps[static_cast<int>(report.path)];
    metrics.mismatch_steps += report.mismatch ? 1 : 0;
    metrics.cold_steps += report.cold ? 1 : 0;
    metrics.audit_error = larger(metrics.audit_error, report.audit_error);
    const bool solved = !report.fallback;
    metrics.unsolved_steps += solved ? 0 : 1;
    metrics.unsolved_streak = solved ? 0 : metrics.unsolved_streak + 1;
    if (metrics.unsolved_streak > d.horizon && view.endings[loop] == kRunning)
      view.endings[loop] = kPlanExhausted;
  }

  DEEPCGS_HD void record(int loop, int step, const double* u, const double* y) const {
    const StepReport& report = view.reports[loop];
    double* row =
        view.traces + (Offset{view.trace_slots[loop]} * view.trace_rows + step % view.trace_rows) *
                          view.trace_width();
    for (int c = 0; c < view.d.inputs; ++c) *row++ = u[c];
    for (int c = 0; c < view.d.outputs; ++c) *row++ = y[c];
    row[kTraceRegion] = report.region;
    row[kTraceSlice] = report.trend;
    row[kTraceFromRegion] = report.from_region;
    row[kTraceBlend] = report.blend;
    row[kTraceSolved] = report.fallback ? 0 : 1;
    row[kTraceExact] = report.path == Path::splitting ? 0 : 1;
    for (int i = 0; i < view.traced_states; ++i)
      row[kTraceFields + i] = view.x[Offset{loop} * view.states + i];
  }
};

}  // namespace deepcgs::detail
