#pragma once

// The shape of a controller's program, and where its numbers lie in flat arrays.

#include "kernels/control/lifting.hpp"

namespace deepcgs::detail {

enum class RowKind { past_input, past_output, input, output, input_change };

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
  int slices = 1;  ///< In each region.
};

/// Offsets into one region's tuning. The weights, which blend in a band, come first.
struct TuningLayout {
  int q = 0;
  int r;
  int s;
  int lambda_g;
  int lambda_y;
  int lambda_u;
  int weights;
  int u_setpoint;
  int u_min;
  int u_max;
  int du_min;
  int du_max;
  int y_min;
  int y_max;
  int y_penalty;
  int trend_threshold;
  int size;

  DEEPCGS_HD explicit TuningLayout(const Dimensions& d)
      : r(d.outputs * d.outputs),
        s(r + d.inputs * d.inputs),
        lambda_g(s + d.inputs * d.inputs),
        lambda_y(lambda_g + 1),
        lambda_u(lambda_y + 1),
        weights(lambda_u + 1),
        u_setpoint(weights),
        u_min(u_setpoint + d.inputs),
        u_max(u_min + d.inputs),
        du_min(u_max + d.inputs),
        du_max(du_min + d.inputs),
        y_min(du_max + d.inputs),
        y_max(y_min + d.outputs),
        y_penalty(y_max + d.outputs),
        trend_threshold(y_penalty + d.outputs),
        size(trend_threshold + 1) {}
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

/// Disjoint boxes, whose outermost faces are at infinity.
struct Cells {
  int count = 1;
  int signals = 0;
  const double* lower = nullptr;  ///< By cell, then signal.
  const double* upper = nullptr;
  const double* span = nullptr;  ///< The unit in which distances along each signal are compared.
};

/// What a batch of controllers shares, in the back end's memory.
struct ProgramView {
  Dimensions d;
  bool squared = false;  ///< The penalties are squared ℓ2 norms.
  int trend_output = -1;
  const RowRole* roles = nullptr;
  const int* input_rows = nullptr;  ///< The row of each planned input, by time and then channel.
  const int* relative = nullptr;    ///< Non-zero for each relative output.
  /// Indices into the outputs followed by the external signals.
  const int* signal_sources = nullptr;
  Cells cells;
  Lifting lifting;
};

}  // namespace deepcgs::detail
