#pragma once

// The steady state that respects the bounds is a small QP in the standardised channels z, the
// inputs first. Like a step, it is condensed on the host: z = gain · wishes − M ν.

#include "kernels/control/layout.hpp"
#include "kernels/solver/condensed/dual_active_set.hpp"

namespace deepcgs::detail {

/// Offsets into the numbers of one such QP.
struct TargetLayout {
  int channels;
  /// The wishes are a value of each channel, the constant term of each output's predictor, and 1.
  int wishes;
  int gain = 0;  ///< By wish, then channel.
  int compliance = gain + wishes * channels;
  int inverse_norms = compliance + channels * channels;
  int lower = inverse_norms + channels;
  int upper = lower + channels;
  int weight = upper + channels;
  int tolerance = weight + channels;
  int inverse_deviation = tolerance + channels;
  /// For an input: what turns the multiplier of its bound into a price in the program of a step.
  int price_factor = inverse_deviation + channels;
  int priced = price_factor + channels;  ///< Non-zero if some input has a u_cost.
  int spare = priced + 1;  ///< The inputs that are set, less the outputs that are tracked.
  int size = spare + 1;

  DEEPCGS_HD explicit TargetLayout(const Dimensions& d)
      : channels(d.inputs + d.outputs), wishes(channels + d.outputs + 1) {}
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
           ActiveSpace::numbers(at.channels, at.channels) +
           (ActiveSpace::indices(at.channels, at.channels) + 1) / 2;
  }
  DEEPCGS_HD Aim(double* data, const Dimensions& d)
      : header(*reinterpret_cast<Header*>(data)),
        reference_range(data + kHeaderDoubles),
        shift(reference_range + Offset{2} * d.outputs),
        wishes(shift + Offset{2} * d.inputs + d.outputs) {}

  DEEPCGS_HD ActiveSpace space(const TargetLayout& at) const {
    double* numbers = wishes + at.wishes;
    return {&header.space, numbers,
            reinterpret_cast<int*>(numbers + ActiveSpace::numbers(at.channels, at.channels)),
            at.channels, at.channels};
  }
};

/// The bounded targets of a batch of loops. All are null for loops that have none.
struct BoundedTargets {
  const double* problems = nullptr;
  const int* problem_of = nullptr;  ///< By loop, region and slice: an index into `problems`.
  double* aims = nullptr;           ///< By job.
};

}  // namespace deepcgs::detail
