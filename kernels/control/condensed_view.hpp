#pragma once

// With squared penalties and fixed weights, g can be eliminated once. The remaining rows z are then
// affine in the values that a step reads, and in their own multipliers: z = gain · readings − M ν.
// The gain includes the steady state and the free response, so a condensed step needs no frame, and
// nearly all its bounds are constant.

#include "kernels/control/layout.hpp"
#include "kernels/solver/condensed/dual_active_set.hpp"

namespace deepcgs::detail {

/// Offsets into the readings of a step. The readings are in the user's units, and the values of a
/// channel are measured from the slice's ModelLayout::mean.
struct Readings {
  int y_ini;  ///< u_ini comes before it, at offset 0.
  int load;
  int target;    ///< The last row of the reference that the step sees.
  int forecast;  ///< A horizon of all the inputs, or nothing if none is measured.
  int one;
  /// Each row of the reference minus the next row. A step skips these while they are zero.
  int changes;
  int shift;  ///< Aim::shift, if the target is bounded. A step skips this too while it is zero.
  int size;

  DEEPCGS_HD Readings(const Dimensions& d, bool has_measured_inputs, bool bounded_target)
      : y_ini(d.t_ini * d.inputs),
        load(y_ini + d.t_ini * d.outputs),
        target(load + d.outputs),
        forecast(target + d.outputs),
        one(forecast + (has_measured_inputs ? d.horizon * d.inputs : 0)),
        changes(one + 1),
        shift(changes + (d.horizon - 1) * d.outputs),
        size(shift + (bounded_target ? 2 * d.inputs + d.outputs : 0)) {}
};

/// One condensed problem. Its rows are the planned inputs, by time and then channel, the first
/// sample of each output, and then the other rows that have bounds.
struct CondensedView {
  Compliance compliance;
  RowBounds bounds;
  const double* gain;
  const int* gain_starts;  ///< The offset of each column of the gain.
  const double* centres;   ///< The value that is subtracted from each reading.
  /// A planned input or a first output is origin + unit · z.
  const double* origins;
  const double* units;
  /// The rows whose bounds depend on the step: measured inputs, and first inputs that have a rate
  /// limit.
  const int* moving;
  int moving_count;
};

/// The condensed problems of a batch of loops, and their workspaces.
struct CondensedLoops {
  struct Header {
    const CondensedView* problem;  ///< The problem that last used the workspace, if any.
    int region;
    ActiveSpace::Header space;
  };
  /// A loop has a workspace for each of the two regions of a switch. A third region borrows one of
  /// them.
  DEEPCGS_HD static int spaces_each(const Dimensions& d) { return smaller(d.regions, 2); }

  /// The problem of each loop, region and slice. An entry is null where there is no condensed form.
  const CondensedView* const* problems = nullptr;
  Header* headers = nullptr;
  Readings at{{}, false, false};
  /// Whether a job stores all its readings, followed by −ν, so that its prediction can be computed.
  bool predicting = false;
  int height = 0;  ///< The most rows of any problem, padded.
  double* job_arrays = nullptr;
  double* numbers = nullptr;  ///< Each workspace begins with its lower and its upper bounds.
  int* lists = nullptr;

  DEEPCGS_HD Offset job_size() const { return padded(at.size) + (predicting ? 2 : 1) * height; }
  /// A job's unconstrained rows. After the solve they hold its planned inputs and its first
  /// outputs, in the user's units.
  DEEPCGS_HD double* rows(int job) const { return job_arrays + job * job_size(); }
  DEEPCGS_HD double* readings(int job) const { return rows(job) + height; }
  DEEPCGS_HD Offset numbers_each() const {
    return 2 * height + ActiveSpace::numbers(height, height);
  }
  DEEPCGS_HD Offset lists_each() const { return ActiveSpace::indices(height, height); }
};

}  // namespace deepcgs::detail
