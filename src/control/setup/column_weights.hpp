#pragma once

// Checks the options that weigh or remove columns of the Hankel matrices.

#include <string>
#include <vector>

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Throws OptionError if `columns` columns are too few to span every input plan from every state.
/// The message begins with `name`, `verb` and the number of columns.
void require_enough_columns(const Dimensions& d, Eigen::Index columns, const char* name,
                            const char* verb, const std::string& where = "");

/// Returns a warning if the columns that a step would select from a slice do not span all the input
/// plans, and otherwise an empty string. This happens in a log of long steps, where the columns
/// near a steady state all have constant inputs.
std::string doubt_of_selection(const Bank& bank, const WindowSet& slice);

/// Checks the weights of the columns of all the slices, and returns them.
std::vector<double> weights_of_bank(const Bank& bank, const Eigen::MatrixXd& given);

/// Returns the column weights of one slice. `given` may cover that slice alone, or all the slices.
std::vector<double> weights_of_slice(const Bank& bank, int slice, const Eigen::VectorXd& given,
                                     const std::string& where);

}  // namespace deepcgs::detail
