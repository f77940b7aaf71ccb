#pragma once

// The rows of the option table that belong to a Tuning. They stand here, and not in src/options,
// because the kernels' flat layout of a tuning is generated from them.

namespace deepcgs::detail {

/// What each entry of an option belongs to. A weight may also be a full matrix.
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
  weight,    ///< They are blended in a band.
  level,     ///< They are values of a channel, which a frame shifts and scales.
  rate,      ///< They are changes of a channel, which a frame only scales.
  constant,  ///< They are used as they are.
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
  ROW(u_min, inputs, level, kAny, "the least input")                                               \
  ROW(u_max, inputs, level, kAny, "the greatest input")                                            \
  ROW(du_min, inputs, rate, kAny, "the least change of u in a sample")                             \
  ROW(du_max, inputs, rate, kAny, "the greatest change of u in a sample")                          \
  ROW(y_min, outputs, level, kAny, "the least output")                                             \
  ROW(y_max, outputs, level, kAny, "the greatest output")                                          \
  ROW(y_penalty, outputs, constant, kAboveZero,                                                    \
      "the cost per unit beyond an output's bounds; infinity makes them hard")                     \
  ROW(offset_gain, none, constant, kFraction,                                                      \
      "the share of each prediction error that the load's estimate takes up")                      \
  ROW(terminal_weight, none, constant, kAtLeastZero,                                               \
      "the weight on ending at rest; infinity makes it a constraint")                              \
  ROW(u_cost, inputs, constant, kFinite, "the price of each input in the steady state")            \
  ROW(limit_delay, outputs, constant, kFiniteFromZero,                                             \
      "the first samples of the plan, in which an output's bounds do not apply")                   \
  ROW(stage_weights, stages, weight, kFiniteFromZero, "a factor on Q for each sample of the plan") \
  ROW(u_past_weights, inputs, weight, kAtLeastZero, "a factor on lambda_u for each input")         \
  ROW(y_past_weights, outputs, weight, kAtLeastZero, "a factor on lambda_y for each output")
// clang-format on
