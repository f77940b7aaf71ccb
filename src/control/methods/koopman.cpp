// Koopman MPC. The QP's variables are the planned inputs, and the past window enters through the
// free response.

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
    const Eigen::MatrixXd a =
        rows_of(0, Eigen::VectorXd::Ones(dimensions().inputs + dimensions().outputs),
                scales.asDiagonal(), model_.forced);
    output_maps_ = {model_.forced};
    use_matrices({{static_cast<int>(a.cols()), a.data()}}, options.solver.kkt_form);
  }

  Lifting lifting() const override { return model_.lifting(); }

 private:
  KoopmanModel model_;
};

}  // namespace

const ProgramMaker kMakeKoopmanProgram = make_as<KoopmanProgram>;

}  // namespace deepcgs::detail
