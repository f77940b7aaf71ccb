#pragma once

// Checks the options that weigh or remove columns of the Hankel matrices.

#include <string>
#include <vector>

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Throws OptionError if so few columns cannot combine to every plan of the inputs from every
/// state. The message reads "`name` `verb` 5".
void require_enough_columns(const Dimensions& d, Eigen::Index columns, const char* name,
                            const char* verb, const std::string& where = "");

/// Empty unless the columns that a step would select from a slice leave out some plans of the
/// inputs. In a log of long steps, the columns near a steady state all hold their inputs constant.
std::string doubt_of_selection(const Bank& bank, const WindowSet& slice);

/// Checks the weights of the columns of all the slices, and returns them.
std::vector<double> weights_of_bank(const Bank& bank, const Eigen::MatrixXd& given);

/// Returns those of one slice, from a list that is for it or for all of them.
std::vector<double> weights_of_slice(const Bank& bank, int slice, const Eigen::VectorXd& given,
                                     const std::string& where);

}  // namespace deepcgs::detail
