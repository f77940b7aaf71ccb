#pragma once

// design() builds a controller from a log, and chooses its weights. The result is usually MPC on an
// ARX model, and not DeePC:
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

/// The choices that you make for design(), which chooses everything else.
struct DesignOptions {
  /// The options that you fix. design() keeps every option that differs from its default. Give at
  /// least the bounds of the inputs. Weights refer to standardised channels, unless you keep
  /// `standardise` off by naming it in `keep`.
  ControllerOptions controller{};
  /// The options to keep even at their default values, by the names that study files use, such as
  /// "R". The name "regions.1.R" keeps R in one region of the schedule.
  std::vector<std::string> keep{};
  /// The outputs that follow the reference. An empty list means all the outputs or, if you give Q,
  /// the outputs that Q weighs.
  std::vector<int> tracked{};
  /// A factor whose square scales the chosen S and R. Above 1 the inputs move less and the loop is
  /// slower. Below 1 the loop is faster and noisier.
  double calm = 1;
  /// The schedule to keep or to start from. A schedule with regions is kept, along with the options
  /// that their tunings change. If it has only signals, design() chooses among those signals.
  /// Otherwise design() tries each output, each input and each external signal.
  Schedule schedule{};
  /// The number of regions to learn, from 1 to 8. With 0, design() chooses the number.
  int regions = 0;
  /// Whether to look for bad rows and leave them out. Turn this off if the plant really rests on a
  /// limit, which looks like a saturated sensor. The records must then be finite.
  bool screen = true;
  /// Whether to track no output, and only keep the bounded outputs within their bounds.
  bool zones_only = false;
};

/// Builds a controller from the records, and chooses its windows, weights and schedule. The result
/// is usually MPC on a fitted ARX model. It is DeePC only if the options name one of DeePC's
/// regularisers.
///
/// The choices are tested on held-out data, and in closed loops on models that are fitted to the
/// records. The same arguments always give the same controller.
///
/// Throws InputError if the records cannot support a controller, with advice on what to record
/// instead. Controller::warnings() lists smaller problems, and the rows that were left out because
/// they hold a NaN, a filler value, a spike or a frozen reading.
Controller design(const std::vector<Record>& records, const DesignOptions& options);

/// The gain and delay margins of a loop, which say how far the plant may differ from its model
/// before the loop fails to settle. The gains or the delays of all the inputs change together.
struct Margins {
  /// The smallest factor on the plant's gain at which the loop settles, down to 1/8. Both gain
  /// margins are NaN if the loop does not settle even on the model itself.
  double least_gain = 1;
  /// The largest factor on the plant's gain at which the loop settles, up to 8.
  double most_gain = 1;
  /// The largest extra delay at which the loop settles, in samples, up to 32.
  int delay = 0;
};

/// Returns the margins of a controller with its present tuning and without its bounds. The loop is
/// tested on the ARX model of each region and trend, and the worst case is reported. Throws
/// InputError unless the method is ARX MPC, or DeePC with Norm::l2, because no other loop is
/// linear.
Margins margins(const Controller& controller);

}  // namespace deepcgs
