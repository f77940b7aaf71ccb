// Koopman MPC: the variables are the planned inputs, and the past enters by the free response.

#include "src/base/linear_algebra.hpp"
#include "src/control/methods/koopman_model.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

namespace {

class KoopmanProgram final : public QpProgram {
 public:
  KoopmanProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
                 RequiredRows required)
      : QpProgram(bank, std::move(required), options, FreeResponse::lifted),
        model_(*bank, options.koopman) {
    add_constants(slice_constants(*bank, 0, FreeResponse::lifted, {*bank, false, false}));
    const Eigen::VectorXd scales = model_.input_scales.replicate(dimensions().horizon, 1);
    const Eigen::MatrixXd a = rows_of(scales.asDiagonal(), model_.forced);
    use_matrices({{static_cast<int>(a.cols()), a.data()}}, options.solver.kkt_form);
  }

  Lifting lifting() const override { return model_.lifting(); }
  Eigen::MatrixXd output_map(int /*slice*/) const override { return model_.forced; }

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
                                                    const ControllerOptions& options,
                                                    RequiredRows required) {
  return std::make_shared<KoopmanProgram>(bank, options, std::move(required));
}

}  // namespace deepcgs::detail
