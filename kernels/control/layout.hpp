#pragma once

// The shape of a controller's program, and where its numbers lie in flat arrays.

#include "kernels/control/lifting.hpp"
#include "kernels/control/tuning_options.hpp"

namespace deepcgs::detail {

enum class RowKind {
  past_input,
  past_output,
  input,
  output,
  input_change,
  input_rest,  ///< A planned sample minus the last planned sample.
  output_rest,
  column_sum,
  constraint,  ///< A user's constraint. Its `channel` is its index in the tuning's list.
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
  int signals = 0;  ///< The number of signals that the schedule reads.
  /// The number of signals that a step is given besides its inputs and outputs.
  int external_signals = 0;
  int regions = 1;
  int slices = 1;  ///< The number of slices of data in each region: one, or one for each trend.
  int earlier_rows = 1;   ///< The number of samples that a loop keeps from before its past window.
  bool filtered = false;  ///< Some output has a noise filter.
  int selected = 0;       ///< The number of columns that a step selects, or 0 if it uses all.
  /// The largest number of constraints in any region. It depends on the tuning, so take it from the
  /// Program.
  int constraints = 0;

  DEEPCGS_HD int history() const { return earlier_rows + t_ini; }
  bool operator==(const Dimensions&) const = default;
};

/// The offsets of one constraint's numbers, which are in the user's units. A constraint has a `low`
/// and a `high` for each sample of the plan, and both are infinite where it does not apply.
struct ConstraintLayout {
  int u = 0;
  int du;
  int y;
  int error;
  int penalty;  ///< The coefficients end here.
  int low = penalty + 1;
  int high;
  int size;

  DEEPCGS_HD explicit ConstraintLayout(const Dimensions& d)
      : du(d.inputs),
        y(du + d.inputs),
        error(y + d.outputs),
        penalty(error + d.outputs),
        high(low + d.horizon),
        size(high + d.horizon) {}

  DEEPCGS_HD bool applies(const double* constraint, int time) const {
    return is_finite(constraint[low + time]) || is_finite(constraint[high + time]);
  }
};

/// The offset of each option in one region's flat tuning. No code may rely on their order.
struct TuningLayout {
  int inputs;
  int outputs;
  int horizon;
  int size = 0;
#define DEEPCGS_PLACE(name, channels, ...) int name = append(Channels::channels);
  DEEPCGS_TUNING_OPTIONS(DEEPCGS_PLACE)
#undef DEEPCGS_PLACE
  int trend_threshold = append(Channels::none);
  /// The constraints come last, so that no other offset depends on their number.
  int constraints = size;
  ConstraintLayout in_constraint;

  DEEPCGS_HD explicit TuningLayout(const Dimensions& d)
      : inputs(d.inputs), outputs(d.outputs), horizon(d.horizon), in_constraint(d) {
    size += d.constraints * in_constraint.size;
  }

  DEEPCGS_HD int constraint(int index) const { return constraints + index * in_constraint.size; }

  DEEPCGS_HD int entries(Channels channels) const {
    if (channels == Channels::stages) return horizon;
    if (channels == Channels::input_weight) return inputs * inputs;
    if (channels == Channels::output_weight) return outputs * outputs;
    return channels == Channels::inputs ? inputs : channels == Channels::outputs ? outputs : 1;
  }
  DEEPCGS_HD bool weighs_output(const double* tuning, int c) const {
    return tuning[Q + c * (outputs + 1)] != 0;
  }

  /// Calls use(kind, offset, channel) for this team member's share of the entries of every option.
  /// For a level or a rate, `channel` counts the inputs first, and then the outputs.
  template <class Team, class Use>
  DEEPCGS_HD void for_each_entry(const Team& team, const Use& use) const {
#define DEEPCGS_VISIT(name, channels, kind, ...)                \
  for (const int k : team.indices(entries(Channels::channels))) \
    use(TuningKind::kind, (name) + k, k + (Channels::channels == Channels::outputs ? inputs : 0));
    DEEPCGS_TUNING_OPTIONS(DEEPCGS_VISIT)
#undef DEEPCGS_VISIT
  }

 private:
  DEEPCGS_HD int append(Channels channels) {
    return (size += entries(channels)) - entries(channels);
  }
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
  const double* lower = nullptr;  ///< The lower faces, by cell and then by signal.
  const double* upper = nullptr;
  const double* span = nullptr;  ///< The unit in which distances along each signal are compared.
  const int* regions = nullptr;  ///< The region of each cell.
  bool has_gaps = false;         ///< Some points lie in no cell.
};

/// How a method predicts the outputs that follow from the past alone. The rows of A give the rest.
enum class FreeResponse {
  none,    ///< The past is in the rows of A, as it is in DeePC.
  linear,  ///< The free response is a matrix times the past window; see ModelLayout::response.
  lifted,  ///< The free response is a matrix times the lifted state.
};

/// The immutable part of a batch of controllers, in the back end's memory.
struct ControllerModel {
  Dimensions d;
  int trend_output = -1;
  const int* relative = nullptr;  ///< Non-zero for each relative output.
  const int* measured = nullptr;  ///< Non-zero for each measured input.
  /// Indices into the outputs followed by the external signals. Input c is −1 − c.
  const int* signal_sources = nullptr;
  Cells cells{};
  const double* constants = nullptr;  ///< A block for each matrix; see ModelLayout.

  // The members below serve only the methods that solve QPs.
  const int* tracked = nullptr;  ///< Non-zero for each output that some region weighs.
  /// Non-zero for each output that is tracked, or whose tracking error is constrained.
  const int* referenced = nullptr;
  /// ControllerOptions::column_weights, or null if all are 1; see ModelLayout::first_column.
  const double* column_weights = nullptr;
  const RowRole* roles = nullptr;
  const int* input_rows = nullptr;  ///< The row of each planned input, by time and then channel.
  const int* first_output_rows = nullptr;  ///< The row of each output's first sample, or −1.
  /// The linear map from g to each output's first sample. It is indexed by matrix, then output,
  /// then column (Shape::columns of them).
  const double* first_output_maps = nullptr;
  bool squared = false;          ///< The penalties are squared ℓ2 norms.
  bool squared_columns = false;  ///< The penalty on g is squared, whatever the others are.
  bool offset_free = false;
  bool estimator = false;
  bool bumpless = false;
  FreeResponse response = FreeResponse::none;
  Lifting lifting{};

  /// Whether the Estimator runs. A noise filter alone also replaces missing readings, but rejects
  /// none.
  DEEPCGS_HD bool estimates() const { return estimator || d.filtered; }
};

}  // namespace deepcgs::detail
