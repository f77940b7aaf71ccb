#pragma once

// The shape of a controller's program, and where its numbers lie in flat arrays.

#include "kernels/control/lifting.hpp"

namespace deepcgs::detail {

enum class RowKind {
  past_input,
  past_output,
  input,
  output,
  input_change,
  input_rest,  ///< A planned sample less the last one.
  output_rest,
  column_sum,
};

/// What a row of A stands for.
struct RowRole {
  RowKind kind;
  int channel;
  int time;

  bool operator==(const RowRole&) const = default;
};

struct Dimensions {
  int inputs = 0;
  int outputs = 0;
  int t_ini = 0;
  int horizon = 0;
  int signals = 0;           ///< That the schedule reads.
  int external_signals = 0;  ///< That a step is given.
  int regions = 1;
  int slices = 1;       ///< In each region.
  bool framed = false;  ///< Each program is posed in a Frame, and not in the user's units.

  bool operator==(const Dimensions&) const = default;
};

/// Offsets into one region's tuning. The weights, which blend in a band, come first.
struct TuningLayout {
  int m;  ///< Inputs,
  int p;  ///< and outputs.
  int q = 0;
  int r = q + p * p;
  int s = r + m * m;
  int lambda_g = s + m * m;
  int lambda_y = lambda_g + 1;
  int lambda_u = lambda_y + 1;
  int weights = lambda_u + 1;
  int u_setpoint = weights;
  int u_min = u_setpoint + m;
  int u_max = u_min + m;
  int du_min = u_max + m;
  int du_max = du_min + m;
  int y_min = du_max + m;
  int y_max = y_min + p;
  int y_penalty = y_max + p;
  int offset_gain = y_penalty + p;
  int terminal_weight = offset_gain + 1;
  int trend_threshold = terminal_weight + 1;
  int size = trend_threshold + 1;

  DEEPCGS_HD explicit TuningLayout(const Dimensions& d) : m(d.inputs), p(d.outputs) {}
};

/// All that may differ between the loops of a batch: the switching rules, then each region's
/// tuning.
struct LoopTuning {
  enum Scalar { kSampleTime, kBlendTime, kReverseDwell, kTrendHysteresis, kScalars };
  const double* data;
  Dimensions d;

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return kScalars + 2 * d.signals + Offset{d.regions} * TuningLayout(d).size;
  }
  DEEPCGS_HD double operator[](Scalar scalar) const { return data[scalar]; }
  DEEPCGS_HD const double* hysteresis() const { return data + kScalars; }
  DEEPCGS_HD const double* band() const { return hysteresis() + d.signals; }
  DEEPCGS_HD const double* region(int index) const {
    return band() + d.signals + Offset{index} * TuningLayout(d).size;
  }
};

/// Disjoint boxes, whose outermost faces are at infinity. A region has one or more of them.
struct Cells {
  int count = 1;
  int signals = 0;
  const double* lower = nullptr;  ///< By cell, then signal.
  const double* upper = nullptr;
  const double* span = nullptr;  ///< The unit in which distances along each signal are compared.
  const int* regions = nullptr;  ///< By cell.
  bool has_gaps = false;         ///< Some points lie in no cell.
};

/// What a batch of controllers shares, in the back end's memory.
struct ProgramView {
  Dimensions d;
  bool squared = false;  ///< The penalties are squared ℓ2 norms.
  int trend_output = -1;
  const RowRole* roles = nullptr;
  const int* input_rows = nullptr;  ///< The row of each planned input, by time and then channel.
  const int* relative = nullptr;    ///< Non-zero for each relative output.
  /// Indices into the outputs followed by the external signals. Input c is −1 − c.
  const int* signal_sources = nullptr;
  const double* input_spans = nullptr;  ///< The range of each input in each bank's data.
  Cells cells{};
  Lifting lifting{};
  Regulariser regulariser = Regulariser::plain;
  bool offset_free = false;
  const int* measured = nullptr;   ///< Non-zero for each measured input.
  const int* tracked = nullptr;    ///< Non-zero for each output that some region weighs.
  const double* models = nullptr;  ///< If framed, a LocalModel for each matrix.

  DEEPCGS_HD bool causal() const { return regulariser == Regulariser::causal; }
};

}  // namespace deepcgs::detail
