#pragma once

// Checks a user's weights, bounds and switching rules, and flattens them for the kernels.

#include <span>
#include <string>
#include <vector>

#include "deepcgs/options.hpp"
#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// One value for each of `size` channels. Throws InputError, naming the argument.
Eigen::VectorXd expand(const Values& values, int size, const std::string& name,
                       const std::string& where = "");

/// In the order of TuningLayout. `where` names the region or instance in a message. It holds all
/// the tuning's constraints, even if `d` has room for fewer.
std::vector<double> flatten(Tuning tuning, const Dimensions& d, const std::string& where = "");

/// Its reverse, with whole matrices and a value for each channel, but without the constraints.
Tuning unflatten(std::vector<double> flat, const Dimensions& d);

/// In the order of LoopTuning.
std::vector<double> flatten(const std::vector<Tuning>& regions, Schedule schedule,
                            const Dimensions& d);

/// Each region's own tuning, or else the controller's.
std::vector<Tuning> region_tunings(const ControllerOptions& options, const Schedule& schedule);

/// A method without a schedule loses it, and takes the mean tuning.
void apply_method(int inputs, int outputs, ControllerOptions& options, Schedule& schedule);

/// Throws InputError for what the method cannot keep of one region's flat tuning.
void require_supported(const ControllerOptions& options, const Dimensions& d,
                       std::span<const double> flat);

}  // namespace deepcgs::detail
