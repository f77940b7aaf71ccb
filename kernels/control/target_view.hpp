#pragma once

// The steady state that respects the bounds is a small QP whose rows z are the standardised
// channels, the inputs first, and then the sum of each of the user's constraints. Like a step, it
// is condensed on the host: z = gain · wishes − M ν.

#include "kernels/control/layout.hpp"
#include "kernels/solver/condensed/dual_active_set.hpp"

namespace deepcgs::detail {

/// Offsets into the numbers of one such QP.
struct TargetLayout {
  int channels;
  /// The wishes are a value of each channel, the constant term of each output's predictor, and 1.
  int wishes;
  int rows;
  int gain = 0;  ///< By wish, then row.
  int compliance = gain + wishes * rows;
  int inverse_norms = compliance + rows * rows;
  int lower = inverse_norms + rows;
  int upper = lower + rows;
  int weight = upper + rows;
  int tolerance = weight + rows;
  /// By channel, then constraint: the coefficients of its row.
  int coefficients = tolerance + rows;
  int inverse_deviation = coefficients + channels * (rows - channels);
  /// For an input: what turns the multiplier of its bound into a price in the program of a step.
  int price_factor = inverse_deviation + channels;
  int priced = price_factor + channels;  ///< Non-zero if some input has a u_cost.
  int spare = priced + 1;  ///< The inputs that are set, less the outputs that are tracked.
  int size = spare + 1;

  DEEPCGS_HD explicit TargetLayout(const Dimensions& d)
      : channels(d.inputs + d.outputs),
        wishes(channels + d.outputs + 1),
        rows(channels + d.constraints) {}
};

/// What one job aims for, and the workspace in which that is found. It may be cleared to zeros
/// between any two steps.
struct Aim {
  struct Header {
    const double* problem;  ///< The one that the workspace was last used for, if any.
    ActiveSpace::Header space;
    bool shifted;  ///< Otherwise `shift` is not read, and no bound holds the steady state back.
  };
  static constexpr int kHeaderDoubles = (sizeof(Header) + sizeof(double) - 1) / sizeof(double);

  Header& header;
  /// The least reference of each output that is followed, and then the greatest.
  double* reference_range;
  /// By channel: the steady state less the one that ignores the bounds, in the user's units. Then
  /// by input: a price for each unit of the plan, in the frame's units.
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

/// The bounded targets of a batch of loops. All are null for loops that have none.
struct BoundedTargets {
  const double* problems = nullptr;
  const int* problem_of = nullptr;  ///< By loop, region and slice: an index into `problems`.
  double* aims = nullptr;           ///< By job.
};

}  // namespace deepcgs::detail
