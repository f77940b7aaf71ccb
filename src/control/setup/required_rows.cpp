#include "src/control/setup/required_rows.hpp"

namespace deepcgs::detail {

namespace {

bool is_coupled(const double* weight, int size) {
  for (int k = 0; k < size * size; ++k) {
    if (k / size != k % size && weight[k] != 0) return true;
  }
  return false;
}

}  // namespace

void RequiredRows::include(const Dimensions& d, const double* tuning) {
  const TuningLayout at(d);
  for (int c = 0; c < d.outputs; ++c) {
    if (at.weighs_output(tuning, c)) tracked[c] = 1;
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

RequiredRows::RequiredRows(const Dimensions& d, std::span<const double> loop_tuning)
    : outputs(d.outputs), rate_limits(d.inputs), tracked(d.outputs) {
  for (int region = 0; region < d.regions; ++region)
    include(d, LoopTuning{loop_tuning.data(), d}.region(region));
}

}  // namespace deepcgs::detail
