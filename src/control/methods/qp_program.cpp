#include "src/control/methods/qp_program.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

std::vector<int> chosen(const std::vector<bool>& flags) {
  std::vector<int> indices;
  for (int k = 0; k < static_cast<int>(flags.size()); ++k) {
    if (flags[k]) indices.push_back(k);
  }
  return indices;
}

}  // namespace

// Rows run along time within a channel, which makes W tridiagonal, unless a weight couples the
// channels.
QpProgram::QpProgram(std::shared_ptr<const Bank> bank, Needs needs,
                     const ControllerOptions& options, int past)
    : Program(std::move(bank), std::move(needs)),
      squared_(options.norm == Norm::l2),
      regulariser_(options.regulariser),
      offset_free_(options.offset_free) {
  const Needs& wanted = this->needs();
  const Dimensions& d = dimensions();
  const auto add = [&](RowKind kind, const std::vector<int>& channels, int first, int last,
                       bool interleaved) {
    const auto width = static_cast<int>(channels.size());
    const int length = last - first;
    for (int k = 0; k < width * length; ++k) {
      roles_.push_back(interleaved ? RowRole{kind, channels[k % width], first + k / width}
                                   : RowRole{kind, channels[k / length], first + k % length});
    }
  };
  const std::vector<int> inputs = chosen(std::vector<bool>(d.inputs, true));
  const std::vector<int> outputs = chosen(wanted.outputs);

  add(RowKind::past_input, inputs, 0, past, false);
  add(RowKind::past_output, chosen(std::vector<bool>(d.outputs, true)), 0, past, false);
  add(RowKind::input, inputs, 0, d.horizon, wanted.coupled_inputs);
  add(RowKind::output, outputs, 0, d.horizon, wanted.coupled_outputs);
  const auto set_among = [&](std::vector<int> channels) {
    std::erase_if(channels, [&](int c) { return this->bank().measured[c] != 0; });
    return channels;
  };
  add(RowKind::input_change, set_among(chosen(wanted.rate_limits)), 1, d.horizon, false);
  const int last = d.horizon - 1;
  add(RowKind::input_rest, set_among(inputs), last - options.terminal_window, last, false);
  add(RowKind::output_rest, outputs, last - options.terminal_window, last, false);
  if (past > 0 && (options.standardise || options.offset_free))
    roles_.push_back({RowKind::column_sum, 0, 0});
  input_rows_.resize(static_cast<std::size_t>(d.horizon) * d.inputs);
  for (int i = 0; i < static_cast<int>(roles_.size()); ++i) {
    if (roles_[i].kind == RowKind::input)
      input_rows_[roles_[i].time * d.inputs + roles_[i].channel] = i;
  }
  bandwidth_ = std::max(wanted.coupled_inputs ? 2 * d.inputs - 1 : 1,
                        wanted.coupled_outputs ? static_cast<int>(outputs.size()) - 1 : 0);
}

ProgramView QpProgram::view() const {
  ProgramView view = bank().view();
  view.squared = squared_;
  view.roles = roles_.data();
  view.input_rows = input_rows_.data();
  view.lifting = lifting();
  view.input_spans = input_spans().data();
  view.regulariser = regulariser_;
  view.offset_free = offset_free_;
  view.tracked = needs().tracked.data();
  view.models = models_.data();
  return view;
}

Eigen::MatrixXd QpProgram::rows_of(const Eigen::MatrixXd& inputs,
                                   const Eigen::MatrixXd& outputs) const {
  const Dimensions& d = dimensions();
  Eigen::MatrixXd a(std::ssize(roles_), inputs.cols());
  for (int i = 0; i < a.rows(); ++i) {
    const RowRole role = roles_[i];
    const bool output = role.kind == RowKind::output || role.kind == RowKind::output_rest;
    const auto at = [&](int time) {
      return output ? outputs.row(time * d.outputs + role.channel)
                    : inputs.row(time * d.inputs + role.channel);
    };
    a.row(i) = at(role.time);
    if (role.kind == RowKind::input_change) a.row(i) -= at(role.time - 1);
    if (role.kind == RowKind::input_rest || role.kind == RowKind::output_rest)
      a.row(i) -= at(d.horizon - 1);
  }
  return a;
}

void QpProgram::use_matrices(const std::vector<MatrixSource>& sources, KktForm form) {
  matrices_ = std::make_shared<MatrixSet>(roles_.size(), bandwidth_, sources, form);
}

bool QpProgram::joins(const Program& other) const {
  const auto* alike = dynamic_cast<const QpProgram*>(&other);
  if (alike == nullptr || lifting().size > 0 || alike->lifting().size > 0) return false;
  const auto rules = [](const QpProgram& program) {
    const Bank& own = program.bank();
    return std::tie(own.d, own.regions, own.signal_sources, own.relative, own.trend_output,
                    program.squared_, program.roles_, own.measured, program.needs().tracked,
                    program.regulariser_, program.offset_free_);
  };
  return rules(*this) == rules(*alike) && matrices_->joins(*alike->matrices_);
}

std::size_t QpProgram::bytes() const {
  std::size_t bytes = bank().bytes() + sizeof(double) * models_.size();
  for (const ScaledMatrix& matrix : matrices_->matrices())
    bytes +=
        matrix.a.bytes() + matrix.transposed.bytes() + (matrix.gram ? matrix.gram->bytes() : 0);
  return bytes;
}

}  // namespace deepcgs::detail
