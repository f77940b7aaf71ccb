#pragma once

// A small QP finds the steady state that respects the bounds. Its rows z are the standardised
// channels, the inputs first, and then the sum of each of the user's constraints. Its parameters
// are called the wishes. Like a step, it is condensed on the host: z = gain · wishes − M ν.

#include "kernels/control/layout.hpp"
#include "kernels/solver/condensed/dual_active_set.hpp"

namespace deepcgs::detail {

/// Offsets into the numbers of one such QP.
struct TargetLayout {
  int channels;
  /// The number of wishes. They are a wanted value for each channel, the constant term of each
  /// output's predictor, and 1.
  int wishes;
  int rows;
  int gain = 0;  ///< The gain matrix, with a column for each wish.
  int compliance = gain + wishes * rows;
  int inverse_norms = compliance + rows * rows;
  int lower = inverse_norms + rows;
  int upper = lower + rows;
  int weight = upper + rows;
  int tolerance = weight + rows;
  /// The coefficients of the constraints, indexed by channel and then by constraint.
  int coefficients = tolerance + rows;
  int inverse_deviation = coefficients + channels * (rows - channels);
  /// For each input, the factor that turns the multiplier of its bound into a price in a step's
  /// program.
  int price_factor = inverse_deviation + channels;
  int priced = price_factor + channels;  ///< Non-zero if some input has a u_cost.
  int spare = priced + 1;  ///< The number of controlled inputs minus the number of tracked outputs.
  int size = spare + 1;

  DEEPCGS_HD explicit TargetLayout(const Dimensions& d)
      : channels(d.inputs + d.outputs),
        wishes(channels + d.outputs + 1),
        rows(channels + d.constraints) {}
};

/// The steady state that one job aims for, and the workspace for finding it. An Aim may be cleared
/// to zeros between any two steps.
struct Aim {
  struct Header {
    const double* problem;  ///< The problem that last used the workspace, if any.
    ActiveSpace::Header space;
    bool shifted;  ///< If this is false, no bound limits the steady state and `shift` is not read.
  };
  static constexpr int kHeaderDoubles = (sizeof(Header) + sizeof(double) - 1) / sizeof(double);

  Header& header;
  /// The range to which the reference is clipped: each output's lower limit, and then each output's
  /// upper limit.
  double* reference_range;
  /// For each channel, the bounded steady state minus the unbounded one, in the user's units. A
  /// price for each planned input follows, in the frame's units.
  double* shift;
  double* wishes;

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    const TargetLayout at(d);
    return kHeaderDoubles + d.outputs + 2 * at.channels + at.wishes +
           ActiveSpace::numbers(at.rows, at.rows) +
           (ActiveSpace::indices(at.rows, at.rows) + 1) / 2;
  }
  DEEPCGS_HD Aim(double* data, const Dimensions& d)
      : header(*reinterpret_cast<Header*>(data)),
        reference_range(data + kHeaderDoubles),
        shift(reference_range + Offset{2} * d.outputs),
        wishes(shift + Offset{2} * d.inputs + d.outputs) {}

  DEEPCGS_HD ActiveSpace space(const TargetLayout& at) const {
    double* numbers = wishes + at.wishes;
    return {&header.space, numbers,
            reinterpret_cast<int*>(numbers + ActiveSpace::numbers(at.rows, at.rows)), at.rows,
            at.rows};
  }
};

/// The bounded targets of a batch of loops. The pointers are null if the loops have none.
struct BoundedTargets {
  const double* problems = nullptr;
  const int* problem_of = nullptr;  ///< An index into `problems` for each loop, region and slice.
  double* aims = nullptr;           ///< The Aim of each job.
};

}  // namespace deepcgs::detail
