#pragma once

// From a log to a controller, with no weights to guess:
//
//   deepcgs::DesignOptions options;
//   options.controller.tuning.u_min = 0.0;
//   options.controller.tuning.u_max = 100.0;
//   deepcgs::Controller controller = deepcgs::design(log.records, options);
//   for (const std::string& warning : controller.warnings()) std::puts(warning.c_str());

#include <string>
#include <vector>

#include "deepcgs/controller.hpp"

namespace deepcgs {

/// What you know or want. design() chooses the rest.
struct DesignOptions {
  /// An option that differs from its default is kept. Give at least the inputs' bounds. Weights
  /// are those of standardised channels, unless `standardise` is kept off.
  ControllerOptions controller{};
  /// Options to keep even at their defaults, by the names that study files use, such as "R".
  /// "regions.1.R" keeps it in one region of the schedule.
  std::vector<std::string> keep{};
  /// The outputs that follow the reference. Empty for all of them, or for those that a given Q
  /// weighs.
  std::vector<int> tracked{};
  /// Above 1 the inputs move less and the loop is slower; below 1 it is faster and noisier. It
  /// scales the chosen S and R by its square.
  double calm = 1;
  /// One that has regions is kept, and so is whatever their tunings change. With signals alone,
  /// design() chooses among those. Otherwise it tries each output, each input, and each of the
  /// records' external signals.
  Schedule schedule{};
  /// How many to learn, from 1 to 8. With 0, as many as pay.
  int regions = 0;
  /// Look for bad rows, and leave them out. Turn it off if the plant itself rests on a limit, which
  /// looks like a saturated sensor. The records must then be finite.
  bool screen = true;
  /// Track no output, and only keep those that have bounds within them.
  bool zones_only = false;
};

/// The result is MPC on a fitted ARX model, unless the options name a regulariser of DeePC.
///
/// Chooses the windows, the weights and the schedule, by held-out data and by
/// closed loops on models that are fitted to the records. The same arguments give the same
/// controller. Throws InputError if the records cannot support one, and says what to record
/// instead. Lesser doubts are in its warnings(), and so are the rows that it has left out: those
/// with a NaN, a filler value, a spike or a frozen reading.
Controller design(const std::vector<Record>& records, const DesignOptions& options);

/// How far a plant may differ from its model before the loop no longer settles. All the inputs
/// change together, and either in their gain or in their delay.
struct Margins {
  /// Factors on the plant's gain, from 1/8 to 8. Both are NaN if the loop does not settle even on
  /// the model itself.
  double least_gain = 1;
  double most_gain = 1;
  /// Further samples of delay, up to 32.
  int delay = 0;
};

/// With its present tuning and without its bounds, on the ARX model of each of its regions and
/// trends. The worst of those counts. Throws InputError unless its method is ARX MPC, or DeePC with
/// Norm::l2, since no other loop is linear.
Margins margins(const Controller& controller);

}  // namespace deepcgs
