// Model predictive control on an ARX model, which is fitted to each slice by least squares. The
// past enters by the model's free response, and the variables span the planned inputs.

#include "kernels/base/interrupt.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {

namespace {

/// Beyond this growth over the horizon, the free and the forced response cancel too many digits.
constexpr double kMaxGrowth = 1e10;

class ArxProgram final : public QpProgram {
 public:
  ArxProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
             RequiredRows required)
      : QpProgram(bank, std::move(required), options, FreeResponse::linear) {
    const Dimensions& d = dimensions();
    const FrameScales scales(*bank, true, options.standardise);
    const Eigen::Index planned = Eigen::Index{d.horizon} * d.inputs;
    std::vector<Eigen::MatrixXd> dense;
    for (int slice = 0; slice < std::ssize(bank->slices); ++slice) {
      poll_interrupt();
      const Predictor predictor = fit_predictor(*bank, slice, options.predictor_ridge);
      const Eigen::MatrixXd map = framed_map(predictor, scales);
      Eigen::VectorXd constants = slice_constants(*bank, slice, FreeResponse::linear, scales,
                                                  predictor, this->required().tracked);
      const auto response = map.leftCols(map.cols() - planned);
      constants.tail(response.size()) = response.reshaped();
      add_constants(constants);
      // In an orthonormal basis of the plans, even an unstable plant's program is well conditioned.
      const Eigen::MatrixXd forced = map.rightCols(planned);
      const Eigen::MatrixXd inputs = Eigen::MatrixXd::Identity(planned, planned);
      const LqFactors factors = lq_factors(rows_of(inputs, forced).transpose());
      dense.push_back(factors.basis);
      output_maps_.push_back(solve_lower(factors.square, forced.transpose()).transpose());
    }
    std::vector<MatrixSource> sources;
    sources.reserve(dense.size());
    for (const Eigen::MatrixXd& a : dense) sources.push_back({static_cast<int>(planned), a.data()});
    use_matrices(sources, options.solver.kkt_form);
  }

  bool condenses() const override { return true; }

 private:
  /// Predictor::unrolled() in the frame's units.
  Eigen::MatrixXd framed_map(const Predictor& predictor, const FrameScales& scales) const {
    const Dimensions& d = dimensions();
    Eigen::MatrixXd map = predictor.unrolled(d.horizon);
    if (!(map.array().abs() < kMaxGrowth).all())
      throw OptionError("horizon", "is too long for a plant that is so unstable; shorten it");
    const Eigen::VectorXd ratios = scales.unit.cwiseQuotient(bank().scales.deviation);
    const auto inputs = ratios.head(d.inputs);
    const auto outputs = ratios.tail(d.outputs);
    Eigen::VectorXd columns(map.cols());
    columns << inputs.replicate(d.t_ini, 1), outputs.replicate(d.t_ini, 1),
        Eigen::VectorXd::Ones(d.outputs), inputs.replicate(d.horizon, 1);
    for (Eigen::Index i = 0; i < map.rows(); ++i)
      map.row(i) = map.row(i).cwiseProduct(columns.transpose()) / outputs[i % d.outputs];
    return map;
  }
};

}  // namespace

const ProgramMaker kMakeArxProgram = make_as<ArxProgram>;

}  // namespace deepcgs::detail
