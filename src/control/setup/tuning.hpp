#pragma once

// Checks a user's weights, bounds and switching rules, and flattens them for the kernels.

#include <span>
#include <string>
#include <vector>

#include "deepcgs/options.hpp"
#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// Expands the values to one for each of `size` channels. Throws an InputError that names the
/// argument if they do not fit.
Eigen::VectorXd expand(const Values& values, int size, const std::string& name,
                       const std::string& where = "");

/// Flattens a tuning into the order of TuningLayout. The result holds all the tuning's constraints,
/// even if `d` has room for fewer. `where` names the region or instance in messages.
std::vector<double> flatten(Tuning tuning, const Dimensions& d, const std::string& where = "");

/// Reverses flatten(). The result has full weight matrices and a value for each channel, but no
/// constraints.
Tuning unflatten(std::vector<double> flat, const Dimensions& d);

/// Flattens the switching rules and the tunings of all the regions into the order of LoopTuning.
std::vector<double> flatten(const std::vector<Tuning>& regions, Schedule schedule,
                            const Dimensions& d);

/// Returns each region's own tuning, or the controller's tuning for a region that has none.
std::vector<Tuning> region_tunings(const ControllerOptions& options, const Schedule& schedule);

/// For a method that has no gain scheduling, removes the schedule and uses the mean of the regions'
/// tunings.
void apply_method(int inputs, int outputs, ControllerOptions& options, Schedule& schedule);

/// Throws InputError if one region's flat tuning asks for something that the method does not
/// support.
void require_supported(const ControllerOptions& options, const Dimensions& d,
                       std::span<const double> flat);

}  // namespace deepcgs::detail
