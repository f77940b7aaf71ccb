#include "src/control/program.hpp"

#include <algorithm>

#include "src/data/linear_algebra.hpp"
#include "src/solver/interrupt.hpp"

namespace deepcgs::detail {
namespace {

bool is_coupled(const double* weight, int size) {
  for (int k = 0; k < size * size; ++k) {
    if (k / size != k % size && weight[k] != 0) return true;
  }
  return false;
}

std::vector<int> chosen(const std::vector<bool>& flags) {
  std::vector<int> indices;
  for (int k = 0; k < static_cast<int>(flags.size()); ++k) {
    if (flags[k]) indices.push_back(k);
  }
  return indices;
}

}  // namespace

void Needs::include(const Dimensions& d, const double* tuning) {
  const TuningLayout at(d);
  for (int c = 0; c < d.outputs; ++c) {
    if (tuning[at.q + c * (d.outputs + 1)] != 0 || is_finite(tuning[at.y_min + c]) ||
        is_finite(tuning[at.y_max + c])) {
      outputs[c] = true;
    }
  }
  for (int c = 0; c < d.inputs; ++c) {
    if (is_finite(tuning[at.du_min + c]) || is_finite(tuning[at.du_max + c])) rate_limits[c] = true;
  }
  coupled_outputs = coupled_outputs || is_coupled(tuning + at.q, d.outputs);
  coupled_inputs =
      coupled_inputs || is_coupled(tuning + at.r, d.inputs) || is_coupled(tuning + at.s, d.inputs);
}

void Needs::include_all(const Dimensions& d, std::span<const double> loop_tuning) {
  for (int region = 0; region < d.regions; ++region)
    include(d, LoopTuning{loop_tuning.data(), d}.region(region));
}

// Rows run along time within a channel, which makes W tridiagonal, unless a weight couples the
// channels. Returns W's bandwidth.
int Program::lay_out_rows() {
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
  const std::vector<int> outputs = chosen(needs_.outputs);
  const int past = koopman_ ? 0 : d.t_ini;
  add(RowKind::past_input, inputs, 0, past, false);
  add(RowKind::past_output, chosen(std::vector<bool>(d.outputs, true)), 0, past, false);
  add(RowKind::input, inputs, 0, d.horizon, needs_.coupled_inputs);
  add(RowKind::output, outputs, 0, d.horizon, needs_.coupled_outputs);
  add(RowKind::input_change, chosen(needs_.rate_limits), 1, d.horizon, false);
  input_rows_.resize(static_cast<std::size_t>(d.horizon) * d.inputs);
  for (int i = 0; i < static_cast<int>(roles_.size()); ++i) {
    if (roles_[i].kind == RowKind::input)
      input_rows_[roles_[i].time * d.inputs + roles_[i].channel] = i;
  }
  return std::max(needs_.coupled_inputs ? 2 * d.inputs - 1 : 1,
                  needs_.coupled_outputs ? static_cast<int>(outputs.size()) - 1 : 0);
}

WindowSource Program::windows_of(const WindowSet& slice) const {
  const Dimensions& d = dimensions();
  const auto length = static_cast<int>(slice.samples.rows());
  WindowSource source{
      {slice.samples.data(), slice.samples.data() + slice.samples.size()}, {}, slice.times};
  for (const RowRole role : roles_) {
    const bool output = role.kind == RowKind::past_output || role.kind == RowKind::output;
    const bool past = role.kind == RowKind::past_output || role.kind == RowKind::past_input;
    const int channel = (role.channel + (output ? d.inputs : 0)) * length;
    WindowSource::Row row{channel + role.time + (past ? 0 : d.t_ini), -1};
    if (role.kind == RowKind::input_change) row.minus = row.plus - 1;
    if (output && bank_->relative[role.channel] != 0) row.minus = channel + d.t_ini - 1;
    source.rows.push_back(row);
  }
  return source;
}

Program::Program(std::shared_ptr<const Bank> bank, const ControllerOptions& options, Needs needs)
    : bank_(std::move(bank)), needs_(std::move(needs)), squared_(options.norm == Norm::l2) {
  if (options.method == Method::koopman)
    koopman_ = std::make_unique<KoopmanModel>(*bank_, options.koopman);
  const int bandwidth = lay_out_rows();
  if (options.method == Method::rokdeepc) {
    kernel_ = std::make_unique<KernelModel>(*bank_, options.kernel);
    matrices_ = std::make_shared<MatrixSet>(0, 0, std::vector<MatrixSource>(), KktForm::automatic);
  } else if (koopman_) {
    use_koopman_matrix(bandwidth, options.solver.kkt_form);
  } else {
    use_hankel_matrices(bandwidth, options.solver.kkt_form);
  }
}

void Program::use_koopman_matrix(int bandwidth, KktForm form) {
  const Dimensions& d = dimensions();
  Eigen::MatrixXd a = Eigen::MatrixXd::Zero(std::ssize(roles_), koopman_->forced.cols());
  for (int i = 0; i < a.rows(); ++i) {
    const auto [kind, channel, time] = roles_[i];
    if (kind == RowKind::output) {
      a.row(i) = koopman_->forced.row(time * d.outputs + channel);
      continue;
    }
    a(i, time * d.inputs + channel) = koopman_->input_scales[channel];
    if (kind == RowKind::input_change)
      a(i, (time - 1) * d.inputs + channel) = -koopman_->input_scales[channel];
  }
  bases_.resize(1);
  matrices_ = std::make_shared<MatrixSet>(
      a.rows(), bandwidth, std::vector<MatrixSource>{{static_cast<int>(a.cols()), a.data()}}, form);
}

void Program::use_hankel_matrices(int bandwidth, KktForm form) {
  const auto rows = static_cast<int>(roles_.size());
  const std::size_t count = bank_->slices.size();
  std::vector<WindowSource> windows(count);
  std::vector<Eigen::MatrixXd> dense(count);
  std::vector<MatrixSource> sources;
  bases_.resize(count);
  for (std::size_t k = 0; k < count; ++k) {
    poll_interrupt();
    windows[k] = windows_of(bank_->slices[k]);
    dense[k].resize(rows, bank_->slices[k].columns());
    for (int j = 0; j < dense[k].cols(); ++j) {
      for (int i = 0; i < rows; ++i) dense[k](i, j) = windows[k].entry(i, j);
    }
    const bool compress = squared_ && dense[k].cols() > rows;
    if (compress) {
      LqFactors factors = lq_factors(dense[k]);
      dense[k] = std::move(factors.square);
      bases_[k] = std::move(factors.basis);
    }
    sources.push_back({static_cast<int>(dense[k].cols()), dense[k].data(), nullptr,
                       compress ? nullptr : &windows[k]});
  }
  matrices_ = std::make_shared<MatrixSet>(rows, bandwidth, sources, form);
}

ProgramView Program::view() const {
  return {dimensions(),
          squared_,
          bank_->trend_output,
          roles_.data(),
          input_rows_.data(),
          bank_->relative.data(),
          bank_->signal_sources.data(),
          bank_->regions.cells(),
          koopman_ ? koopman_->lifting() : Lifting{}};
}

Eigen::VectorXd Program::column_weights(int slice, const double* variables) const {
  Eigen::VectorXd own = Eigen::VectorXd::Map(variables, matrices_->matrices()[slice].columns);
  if (bases_[slice].size() == 0) return own;
  return product(bases_[slice], own);
}

Eigen::MatrixXd Program::predicted_outputs(int slice, const Eigen::VectorXd& g) const {
  const Dimensions& d = dimensions();
  if (koopman_) return product(koopman_->forced, g).reshaped(d.outputs, d.horizon).transpose();
  const WindowSet& set = bank_->slices[slice];
  Eigen::MatrixXd y = Eigen::MatrixXd::Zero(d.horizon, d.outputs);
  for (int c = 0; c < d.outputs; ++c) {
    for (int j = 0; j < set.columns(); ++j) {
      const double* future = &set.samples(set.times[j] + d.t_ini, d.inputs + c);
      const double origin = bank_->relative[c] != 0 ? future[-1] : 0;
      y.col(c).array() += g[j] * (Eigen::ArrayXd::Map(future, d.horizon) - origin);
    }
  }
  return y;
}

}  // namespace deepcgs::detail
