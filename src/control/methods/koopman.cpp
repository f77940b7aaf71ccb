// Koopman MPC: the variables are the planned inputs, and the past enters by the free response.

#include "src/control/methods/koopman_model.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/data/linear_algebra.hpp"

namespace deepcgs::detail {

namespace {

class KoopmanProgram final : public QpProgram {
 public:
  KoopmanProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
                 Needs needs)
      : QpProgram(bank, std::move(needs), options.norm, 0), model_(*bank, options.koopman) {
    const Dimensions& d = dimensions();
    Eigen::MatrixXd a = Eigen::MatrixXd::Zero(std::ssize(roles()), model_.forced.cols());
    for (int i = 0; i < a.rows(); ++i) {
      const auto [kind, channel, time] = roles()[i];
      if (kind == RowKind::output) {
        a.row(i) = model_.forced.row(time * d.outputs + channel);
        continue;
      }
      a(i, time * d.inputs + channel) = model_.input_scales[channel];
      if (kind == RowKind::input_change)
        a(i, (time - 1) * d.inputs + channel) = -model_.input_scales[channel];
    }
    use_matrices({{static_cast<int>(a.cols()), a.data()}}, options.solver.kkt_form);
  }

  Lifting lifting() const override { return model_.lifting(); }

  void read_variables(int /*slice*/, const Eigen::VectorXd& variables, Plan& plan) const override {
    plan.y = product(model_.forced, variables)
                 .reshaped(dimensions().outputs, dimensions().horizon)
                 .transpose();
  }

 private:
  KoopmanModel model_;
};

}  // namespace

std::shared_ptr<const Program> make_koopman_program(const std::shared_ptr<const Bank>& bank,
                                                    const ControllerOptions& options, Needs needs) {
  return std::make_shared<KoopmanProgram>(bank, options, std::move(needs));
}

}  // namespace deepcgs::detail
