#pragma once

// What the stages of a step work on: a batch of loops in the back end's memory, and one loop of it.

#include "kernels/control/condensed_view.hpp"
#include "kernels/control/input_projection.hpp"
#include "kernels/control/local_model.hpp"
#include "kernels/control/loop_state.hpp"
#include "kernels/control/target_view.hpp"
#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

struct StepReport {
  Status status = Status::invalid_data;  ///< The first failure among its regions' solves, if any.
  Path path = Path::none;                ///< The most costly path that those solves took.
  int iterations = 0;
  int pivots = 0;
  int region = 0;
  int from_region = 0;
  int trend = kHold;
  double blend = 1;
  bool fallback = false;  ///< Some region has no plan of its own.
  bool cold = false;      ///< Some region was solved from a cold start.
  bool mismatch = false;
  /// The input's largest difference from the exact one, as a fraction of the input's range. It is
  /// negative for a step that was not audited.
  double audit_error = -1;
};

/// What the controllers read and write at each sample, in the back end's memory.
struct LoopPorts {
  /// Each loop's inputs. A step reads those that were last applied, and writes the next ones.
  double* u = nullptr;
  const double* y = nullptr;  ///< Each loop's newest measurements.
  StepReport* reports = nullptr;
  /// The loops share these tables, which have a row for each step. The forecast may be null.
  const double* reference = nullptr;
  const double* signals = nullptr;
  const double* forecast = nullptr;
  int signal_stride = 0;
  int preview = kWholePreview;
  /// The present row of the tables. A step below zero only adds its sample to the windows.
  int step = 0;
  // Each of the following may be null.
  const int* steps = nullptr;    ///< Each loop's own step, for loops that do not advance together.
  const int* stopped = nullptr;  ///< Non-zero for a loop that has ended.
  const int* audits = nullptr;   ///< Non-zero for a loop whose fast step is to be audited.
  /// Each loop's StepInputs::forecast_scale, at intervals of `scale_stride`.
  const double* forecast_scales = nullptr;
  int scale_stride = 0;
  /// The distance from one loop's reference to the next loop's, or 0 if they share one.
  Offset reference_stride = 0;
  /// Column weights that override ControllerModel::column_weights, or null.
  const double* column_weights = nullptr;

  DEEPCGS_HD Offset step_of(int loop) const { return steps != nullptr ? steps[loop] : step; }
  DEEPCGS_HD bool has_stopped(int loop) const { return stopped != nullptr && stopped[loop] != 0; }
};

/// The working arrays of one loop. They may be cleared between any two steps.
struct StepScratch {
  double* band_shares;
  double* blended;   ///< A tuning that holds the weights in force inside a band.
  double* fallback;  ///< The rest of the last good plan, at a step whose solve has failed.
  double* frames;    ///< A frame for each region.
  // Only a loop with constraints has the next two arrays.
  double* admitted;    ///< Each region's first input, within that region's hard constraints.
  double* projection;  ///< The workspace of an InputProjection.

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return TuningLayout(d).size + Offset{d.horizon} * d.inputs + d.regions * (1 + Frame::size(d)) +
           (d.constraints > 0 ? Offset{d.regions} * d.inputs + InputProjection::size(d) : 0);
  }
  DEEPCGS_HD StepScratch(double* data, const Dimensions& d)
      : band_shares(data),
        blended(band_shares + d.regions),
        fallback(blended + TuningLayout(d).size),
        frames(fallback + Offset{d.horizon} * d.inputs),
        admitted(frames + d.regions * Frame::size(d)),
        projection(admitted + Offset{d.regions} * d.inputs) {}
};

/// The number of doubles in each of a loop's arrays. They are computed once for a batch, because a
/// condensed step is so short that this arithmetic would add some per cent to it.
struct LoopStrides {
  Offset tuning;
  Offset state;
  Offset scratch;
  Offset frame;
  Offset aim;

  DEEPCGS_HD explicit LoopStrides(const Dimensions& d)
      : tuning(LoopTuning::size(d)),
        state(LoopState::size(d)),
        scratch(StepScratch::size(d)),
        frame(Frame::size(d)),
        aim(Aim::size(d)) {}
};

struct ControlView {
  ControllerModel model;
  const double* tunings = nullptr;
  double* states = nullptr;
  double* scratch = nullptr;
  /// Which of the model's banks each loop uses. A bank has a matrix for every slice.
  const int* banks = nullptr;
  /// Loop k owns one job for each region, and one warm start for each slice of its bank.
  BatchView batch{};
  bool warm = true;
  /// Each job's two values of Job::family: outside a band of blended weights, and inside one. It is
  /// null if the batch does not use the splitting.
  const int* families = nullptr;
  CondensedLoops condensed{};
  BoundedTargets targets{};
  bool reports_targets = false;  ///< Whether a step writes LoopState::target and `limited`.
  LoopPorts ports{};
  LoopStrides strides{model.d};
};

/// One loop of a batch. The view must outlive it.
struct Loop {
  const ControlView& view;
  const ControllerModel& model = view.model;
  const Dimensions& d = model.d;
  int index;
  LoopTuning tuning{view.tunings + index * view.strides.tuning, d};
  LoopState state{view.states + index * view.strides.state, d};
  StepScratch scratch{view.scratch + index * view.strides.scratch, d};

  DEEPCGS_HD Loop(const ControlView& batch, int loop) : view(batch), index(loop) {}

  DEEPCGS_HD double* u() const { return view.ports.u + Offset{index} * d.inputs; }
  DEEPCGS_HD const double* u_ini() const { return state.u + Offset{d.earlier_rows} * d.inputs; }
  DEEPCGS_HD const double* y_ini() const { return state.y + Offset{d.earlier_rows} * d.outputs; }
  /// The latest row of the windows.
  DEEPCGS_HD double* newest_u() const { return state.u + Offset{d.history() - 1} * d.inputs; }
  DEEPCGS_HD double* newest_y() const { return state.y + Offset{d.history() - 1} * d.outputs; }
  DEEPCGS_HD double last_input(int c) const { return u_ini()[(d.t_ini - 1) * d.inputs + c]; }
  /// Returns the index of the matrix of a slice in this loop's bank.
  DEEPCGS_HD int matrix(int slice) const {
    return view.banks[index] * d.regions * d.slices + slice;
  }

  /// Returns the data from which a region's program is posed, with that region's own weights.
  DEEPCGS_HD StepInputs inputs(int region) const {
    const LoopPorts& ports = view.ports;
    const Offset step = ports.step_of(index);
    StepInputs given{u_ini(),
                     y_ini(),
                     ports.reference + index * ports.reference_stride + step * d.outputs,
                     tuning.region(region),
                     tuning.region(region),
                     ports.forecast != nullptr ? ports.forecast + step * d.inputs : nullptr,
                     ports.preview,
                     ports.forecast_scales != nullptr
                         ? ports.forecast_scales + Offset{index} * ports.scale_stride
                         : nullptr};
    if (view.targets.aims == nullptr) return given;
    const Aim own = aim(region);
    given.shift = own.header.shifted ? own.shift : nullptr;
    given.reference_range = own.reference_range;
    return given;
  }
  /// Returns a region's Aim, which exists only if the loop has a bounded target.
  DEEPCGS_HD Aim aim(int region) const {
    return {view.targets.aims + job_index(region) * view.strides.aim, d};
  }

  // The functions below are valid only after schedule() has run.

  DEEPCGS_HD int slice(int region) const {
    return region * d.slices + (d.slices > 1 ? state.scalars.trend : 0);
  }
  DEEPCGS_HD int job_index(int region) const { return index * d.regions + region; }
  DEEPCGS_HD Job& job(int region) const { return view.batch.jobs[job_index(region)]; }
  /// A region's share in the input.
  DEEPCGS_HD double share(int region) const {
    return state.scalars.regions.share(tuning, state.mixture, region);
  }
  DEEPCGS_HD LocalModel local(int region) const { return {model, matrix(slice(region))}; }
  DEEPCGS_HD Frame frame(int region) const {
    return local(region).frame(scratch.frames + region * view.strides.frame);
  }
};

}  // namespace deepcgs::detail
