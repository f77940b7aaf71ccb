#pragma once

// The rows of the option table that belong to a Tuning. They are here, and not in src/options,
// because the kernels' flat layout of a tuning is generated from them.

namespace deepcgs::detail {

/// The things for which an option has one entry each. A weight may also be a full matrix.
enum class Channels {
  none,
  inputs,
  outputs,
  signals,
  input_weight,
  output_weight,
  stages,
  columns
};

/// How a step treats the entries of an option.
enum class TuningKind {
  weight,    ///< The entries are blended in the band around a region boundary.
  level,     ///< The entries are values of a channel, which a Frame shifts and scales.
  rate,      ///< The entries are changes of a channel, which a Frame only scales.
  constant,  ///< The entries are used unchanged.
};

}  // namespace deepcgs::detail

// A row gives the member of Tuning, its Channels, its TuningKind, its Range and its meaning.
// clang-format off
#define DEEPCGS_TUNING_OPTIONS(ROW)                                                                \
  ROW(Q, output_weight, weight, kFinite, "the weight on y − reference")                            \
  ROW(R, input_weight, weight, kFinite, "the weight on u − u_setpoint")                            \
  ROW(S, input_weight, weight, kFinite, "the weight on the change of u")                           \
  ROW(lambda_g, none, weight, kFiniteFromZero, "the penalty on g")                                 \
  ROW(lambda_y, none, weight, kAtLeastZero, "the penalty on a mismatch of the past outputs")       \
  ROW(lambda_u, none, weight, kAtLeastZero, "the penalty on a mismatch of the past inputs")        \
  ROW(u_setpoint, inputs, level, kFinite, "the input that R pulls towards")                        \
  ROW(u_min, inputs, level, kAny, "the lower bound on the inputs")                                 \
  ROW(u_max, inputs, level, kAny, "the upper bound on the inputs")                                 \
  ROW(du_min, inputs, rate, kAny, "the lower bound on the change of u in one sample")              \
  ROW(du_max, inputs, rate, kAny, "the upper bound on the change of u in one sample")              \
  ROW(y_min, outputs, level, kAny, "the lower bound on the predicted outputs")                     \
  ROW(y_max, outputs, level, kAny, "the upper bound on the predicted outputs")                     \
  ROW(y_penalty, outputs, constant, kAboveZero,                                                    \
      "the cost per unit by which an output violates its bounds; infinity makes them hard")        \
  ROW(offset_gain, none, constant, kFraction,                                                      \
      "the fraction of each prediction error that offset_free adds to its load estimate")          \
  ROW(terminal_weight, none, constant, kAtLeastZero,                                               \
      "the weight on ending the plan at rest; infinity makes this a hard constraint")              \
  ROW(u_cost, inputs, constant, kFinite,                                                           \
      "the price of each input in the steady state that bounded_target chooses")                   \
  ROW(limit_delay, outputs, constant, kFiniteFromZero,                                             \
      "the number of samples at the start of the plan in which an output's bounds do not apply")   \
  ROW(stage_weights, stages, weight, kFiniteFromZero, "a factor on Q for each sample of the plan") \
  ROW(u_past_weights, inputs, weight, kAtLeastZero, "a factor on lambda_u for each input")         \
  ROW(y_past_weights, outputs, weight, kAtLeastZero, "a factor on lambda_y for each output")
// clang-format on
