#include "src/control/methods/qp_program.hpp"

#include <algorithm>

#include "src/control/setup/column_weights.hpp"
#include "src/solver/kept_columns.hpp"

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

// The rows are ordered by channel and then time, which makes the cost matrix W tridiagonal. If a
// weight couples the channels, they are ordered by time and then channel instead.
QpProgram::QpProgram(std::shared_ptr<const Bank> bank, RequiredRows required,
                     const ControllerOptions& options, FreeResponse response)
    : Program(std::move(bank), std::move(required)),
      squared_(options.norm == Norm::l2),
      projected_(options.regulariser == Regulariser::projection),
      offset_free_(options.offset_free),
      estimator_(options.estimator),
      bumpless_(options.bumpless && offset_free_),
      bounded_target_(options.bounded_target && offset_free_),
      response_(response) {
  const int past = response == FreeResponse::none ? options.t_ini : 0;
  const RequiredRows& wanted = this->required();
  const Dimensions& d = dimensions();
  if (d.selected > 0) require_enough_columns(d, d.selected, "select_columns", "is");
  if (has_column_weights(options))
    column_weights_ = weights_of_bank(this->bank(), options.column_weights.matrix());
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
  for (int index = 0; index < d.constraints; ++index) {
    for (const int time : chosen(wanted.constraints[index].stages))
      roles_.push_back({RowKind::constraint, index, time});
  }
  input_rows_.resize(static_cast<std::size_t>(d.horizon) * d.inputs);
  first_output_rows_.assign(d.outputs, -1);
  for (int i = 0; i < static_cast<int>(roles_.size()); ++i) {
    if (roles_[i].kind == RowKind::output && roles_[i].time == 0)
      first_output_rows_[roles_[i].channel] = i;
    if (roles_[i].kind == RowKind::input)
      input_rows_[roles_[i].time * d.inputs + roles_[i].channel] = i;
  }
  bandwidth_ = std::max(wanted.coupled_inputs ? 2 * d.inputs - 1 : 1,
                        wanted.coupled_outputs ? static_cast<int>(outputs.size()) - 1 : 0);
}

ControllerModel QpProgram::model() const {
  ControllerModel model = bank().model();
  model.d = dimensions();
  model.constants = constants_.data();
  model.tracked = required().tracked.data();
  model.referenced = required().referenced.data();
  if (!column_weights_.empty()) model.column_weights = column_weights_.data();
  model.roles = roles_.data();
  model.input_rows = input_rows_.data();
  model.first_output_rows = first_output_rows_.data();
  model.first_output_maps = first_output_maps_.data();
  model.squared = squared_;
  model.squared_columns = squared_ || projected_;
  model.offset_free = offset_free_;
  model.estimator = estimator_;
  model.bumpless = bumpless_;
  model.response = response_;
  model.lifting = lifting();
  return model;
}

ControllerModel QpProgram::upload_model(Memory& memory,
                                        std::vector<Buffer<std::byte>>& buffers) const {
  const auto upload = [&]<class T>(const T*& values, std::size_t count) {
    const std::span bytes = std::as_bytes(std::span(values, count));
    values = reinterpret_cast<const T*>(buffers.emplace_back(memory, bytes).data());
  };
  const Dimensions& d = dimensions();
  ControllerModel copy = model();
  upload(copy.relative, d.outputs);
  upload(copy.measured, d.inputs);
  upload(copy.signal_sources, d.signals);
  upload(copy.cells.lower, bank().regions.lower.size());
  upload(copy.cells.upper, bank().regions.upper.size());
  upload(copy.cells.span, d.signals);
  upload(copy.cells.regions, copy.cells.count);
  upload(copy.constants, constants_.size());
  upload(copy.tracked, d.outputs);
  upload(copy.referenced, d.outputs);
  if (!column_weights_.empty()) upload(copy.column_weights, column_weights_.size());
  upload(copy.roles, roles_.size());
  upload(copy.input_rows, input_rows_.size());
  upload(copy.first_output_rows, d.outputs);
  upload(copy.first_output_maps, first_output_maps_.size());
  upload(copy.lifting.variables, copy.lifting.variable_count);
  upload(copy.lifting.monomials, copy.lifting.size);
  upload(copy.lifting.response, Offset{copy.lifting.size} * d.horizon * d.outputs);
  return copy;
}

// A GPU leaves the removed columns out of its KKT matrices without this path; see stays_out().
void QpProgram::skip_removed_columns(const Backend& backend, BatchSolver& solver) const {
  if (weighs_columns() && backend.capabilities().host_memory && matrices_->shape().row_form)
    solver.try_first<KeptColumns>(matrices_->shape(), static_cast<int>(solver.jobs().size()));
}

Eigen::MatrixXd QpProgram::matrix(int slice) const {
  const int rows = matrices_->shape().rows;
  const ScaledMatrix& scaled = (*matrices_)[slice];
  return Eigen::VectorXd::Map(scaled.scale.data(), rows).asDiagonal() *
         Eigen::MatrixXd::Map(scaled.a.data(), padded(rows), scaled.columns).topRows(rows);
}

// The input before the first stage is a measurement, so Formulation::constraint_origin() accounts
// for it.
Eigen::MatrixX2d QpProgram::constraint_factors(int slice, const Eigen::VectorXd& units,
                                               RowRole role) const {
  const Dimensions& d = dimensions();
  const ConstraintLayout at(d);
  const double* own =
      &required().constraints[role.channel].coefficients[Offset{slice / d.slices} * at.penalty];
  Eigen::MatrixX2d factors = Eigen::MatrixX2d::Zero(d.inputs + d.outputs, 2);
  for (int c = 0; c < d.inputs; ++c) {
    factors(c, 0) = units[c] * (own[at.u + c] + own[at.du + c]);
    if (role.time > 0) factors(c, 1) = -units[c] * own[at.du + c];
  }
  for (int c = 0; c < d.outputs; ++c)
    factors(d.inputs + c, 0) = units[d.inputs + c] * (own[at.y + c] + own[at.error + c]);
  return factors;
}

Eigen::MatrixXd QpProgram::rows_of(int slice, const Eigen::VectorXd& units,
                                   const Eigen::MatrixXd& inputs,
                                   const Eigen::MatrixXd& outputs) const {
  const Dimensions& d = dimensions();
  Eigen::MatrixXd a(std::ssize(roles_), inputs.cols());
  for (int i = 0; i < a.rows(); ++i) {
    const RowRole role = roles_[i];
    if (role.kind == RowKind::constraint) {
      const Eigen::MatrixX2d factors = constraint_factors(slice, units, role);
      a.row(i).setZero();
      for (int c = 0; c < d.outputs; ++c)
        a.row(i) += factors(d.inputs + c, 0) * outputs.row(role.time * d.outputs + c);
      for (int lag = 0; lag <= std::min(role.time, 1); ++lag) {
        for (int c = 0; c < d.inputs; ++c)
          a.row(i) += factors(c, lag) * inputs.row((role.time - lag) * d.inputs + c);
      }
      continue;
    }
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
  use_matrices(std::make_shared<MatrixSet>(roles_.size(), bandwidth_, sources, form));
}

void QpProgram::use_matrices(std::shared_ptr<const MatrixSet> matrices) {
  matrices_ = std::move(matrices);
  const Dimensions& d = dimensions();
  const std::size_t width = matrices_->shape().columns;
  first_output_maps_.assign(matrices_->matrices().size() * d.outputs * width, 0);
  for (int k = 0; k < std::ssize(matrices_->matrices()) * d.outputs; ++k) {
    Eigen::MatrixXd sample = Eigen::MatrixXd::Zero(d.horizon, d.outputs);
    sample(0, k % d.outputs) = 1;
    std::ranges::copy(pull_back(k / d.outputs, sample), &first_output_maps_[k * width]);
  }
}

bool QpProgram::joins(const Program& other) const {
  const auto* alike = dynamic_cast<const QpProgram*>(&other);
  if (alike == nullptr || lifting().size > 0 || alike->lifting().size > 0 ||
      !column_weights_.empty() || !alike->column_weights_.empty())
    return false;
  const auto rules = [](const QpProgram& program) {
    const Bank& own = program.bank();
    return std::tie(program.dimensions(), program.required().referenced, own.regions,
                    own.signal_sources, own.relative, own.trend_output, program.squared_,
                    program.roles_, own.measured, program.required().tracked, program.projected_,
                    program.response_, program.offset_free_, program.estimator_, program.bumpless_,
                    program.bounded_target_);
  };
  return rules(*this) == rules(*alike) && matrices_->joins(*alike->matrices_);
}

std::size_t QpProgram::bytes() const {
  std::size_t bytes =
      bank().bytes() + sizeof(double) * (constants_.size() + first_output_maps_.size());
  for (const ScaledMatrix& matrix : matrices_->matrices())
    bytes +=
        matrix.a.bytes() + matrix.transposed.bytes() + (matrix.gram ? matrix.gram->bytes() : 0);
  return bytes;
}

}  // namespace deepcgs::detail
