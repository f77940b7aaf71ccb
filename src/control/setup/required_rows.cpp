#include "src/control/setup/required_rows.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace deepcgs::detail {

namespace {

bool is_coupled(const double* weight, int size) {
  for (int k = 0; k < size * size; ++k) {
    if (k / size != k % size && weight[k] != 0) return true;
  }
  return false;
}

}  // namespace

void RequiredRows::include(const Dimensions& d, const double* tuning, int region) {
  const TuningLayout at(d);
  const ConstraintLayout& in = at.in_constraint;
  const Offset width = in.penalty;
  if (std::ssize(constraints) < d.constraints)
    constraints.resize(d.constraints,
                       {std::vector<bool>(d.horizon), std::vector<double>(d.regions * width)});
  for (int index = 0; index < d.constraints; ++index) {
    const double* own = tuning + at.constraint(index);
    if (std::all_of(own, own + width, [](double value) { return value == 0; })) continue;
    std::copy_n(own, width, &constraints[index].coefficients[region * width]);
    for (int time = 0; time < d.horizon; ++time) {
      if (in.applies(own, time)) constraints[index].stages[time] = true;
    }
    for (int c = 0; c < d.outputs; ++c) {
      if (own[in.error + c] != 0) referenced[c] = 1;
      if (own[in.error + c] != 0 || own[in.y + c] != 0) outputs[c] = true;
    }
  }
  for (int c = 0; c < d.outputs; ++c) {
    if (at.weighs_output(tuning, c)) tracked[c] = referenced[c] = 1;
    if (tracked[c] != 0 || is_finite(tuning[at.y_min + c]) || is_finite(tuning[at.y_max + c]))
      outputs[c] = true;
  }
  for (int c = 0; c < d.inputs; ++c) {
    if (is_finite(tuning[at.du_min + c]) || is_finite(tuning[at.du_max + c])) rate_limits[c] = true;
  }
  coupled_outputs = coupled_outputs || is_coupled(tuning + at.Q, d.outputs);
  coupled_inputs =
      coupled_inputs || is_coupled(tuning + at.R, d.inputs) || is_coupled(tuning + at.S, d.inputs);
}

std::string RequiredRows::key() const {
  const auto digits = [](const std::vector<bool>& flags) {
    return std::vector<int>(flags.begin(), flags.end());
  };
  std::string text = fmt::format("{}{}{}{}{}{}{}", digits(outputs), digits(rate_limits), tracked,
                                 coupled_inputs, coupled_outputs, referenced, column_weights);
  for (const ConstraintRows& rows : constraints)
    text += fmt::format("{}{}", digits(rows.stages), rows.coefficients);
  return text;
}

RequiredRows::RequiredRows(const Dimensions& d, std::span<const double> loop_tuning)
    : outputs(d.outputs), rate_limits(d.inputs), tracked(d.outputs), referenced(d.outputs) {
  for (int region = 0; region < d.regions; ++region)
    include(d, LoopTuning{loop_tuning.data(), d}.region(region), region);
}

}  // namespace deepcgs::detail
