// DeePC: A is the Hankel matrix of each slice.

#include "kernels/base/interrupt.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/data/linear_algebra.hpp"

namespace deepcgs::detail {

namespace {

class DeepcProgram final : public QpProgram {
 public:
  DeepcProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
               Needs needs)
      : QpProgram(bank, std::move(needs), options.norm, options.t_ini) {
    const auto rows = static_cast<int>(roles().size());
    const std::size_t count = bank->slices.size();
    std::vector<WindowSource> windows(count);
    std::vector<Eigen::MatrixXd> dense(count);
    std::vector<MatrixSource> sources;
    bases_.resize(count);
    for (std::size_t k = 0; k < count; ++k) {
      poll_interrupt();
      windows[k] = windows_of(bank->slices[k]);
      dense[k].resize(rows, bank->slices[k].columns());
      for (int j = 0; j < dense[k].cols(); ++j) {
        for (int i = 0; i < rows; ++i) dense[k](i, j) = windows[k].entry(i, j);
      }
      const bool compress = squared() && dense[k].cols() > rows;
      if (compress) {
        LqFactors factors = lq_factors(dense[k]);
        dense[k] = std::move(factors.square);
        bases_[k] = std::move(factors.basis);
      }
      sources.push_back({static_cast<int>(dense[k].cols()), dense[k].data(), nullptr,
                         compress ? nullptr : &windows[k]});
    }
    use_matrices(sources, options.solver.kkt_form);
  }

  bool condenses() const override { return squared(); }

  void read_variables(int slice, const Eigen::VectorXd& variables, Plan& plan) const override {
    const Dimensions& d = dimensions();
    const WindowSet& set = bank().slices[slice];
    plan.g = variables;
    if (bases_[slice].size() > 0) plan.g = product(bases_[slice], variables);
    plan.y = Eigen::MatrixXd::Zero(d.horizon, d.outputs);
    for (int c = 0; c < d.outputs; ++c) {
      for (int j = 0; j < set.columns(); ++j) {
        const double* future = &set.samples(set.times[j] + d.t_ini, d.inputs + c);
        const double origin = bank().relative[c] != 0 ? future[-1] : 0;
        plan.y.col(c).array() += plan.g[j] * (Eigen::ArrayXd::Map(future, d.horizon) - origin);
      }
    }
  }

 private:
  WindowSource windows_of(const WindowSet& slice) const {
    const Dimensions& d = dimensions();
    const auto length = static_cast<int>(slice.samples.rows());
    WindowSource source{
        {slice.samples.data(), slice.samples.data() + slice.samples.size()}, {}, slice.times};
    for (const RowRole role : roles()) {
      const bool output = role.kind == RowKind::past_output || role.kind == RowKind::output;
      const bool past = role.kind == RowKind::past_output || role.kind == RowKind::past_input;
      const int channel = (role.channel + (output ? d.inputs : 0)) * length;
      WindowSource::Row row{channel + role.time + (past ? 0 : d.t_ini), -1};
      if (role.kind == RowKind::input_change) row.minus = row.plus - 1;
      if (output && bank().relative[role.channel] != 0) row.minus = channel + d.t_ini - 1;
      source.rows.push_back(row);
    }
    return source;
  }

  /// With squared penalties the optimal g lies in A's row space; these are bases of it, by slice.
  std::vector<Eigen::MatrixXd> bases_;
};

}  // namespace

std::shared_ptr<const Program> make_deepc_program(const std::shared_ptr<const Bank>& bank,
                                                  const ControllerOptions& options, Needs needs) {
  return std::make_shared<DeepcProgram>(bank, options, std::move(needs));
}

}  // namespace deepcgs::detail
