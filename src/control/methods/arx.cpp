// Model predictive control on an ARX model, which is fitted to each slice by least squares. The
// past window enters through the model's free response, and the QP's variables span the planned
// inputs.

#include "kernels/base/interrupt.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {

namespace {

/// If the model grows by more than this factor over the horizon, too many digits cancel between the
/// free and the forced response.
constexpr double kMaxGrowth = 1e10;

/// Returns the size of each channel in the frame's units, rounded to a power of 1024. The solver
/// takes its tolerances from the sizes of the rows, so they need only be approximate. Scaling by a
/// power of 1024 is exact, and in most units the power is 1.
Eigen::VectorXd channel_sizes(const Bank& bank, const FrameScales& scales) {
  return bank.scales.deviation.cwiseQuotient(scales.unit).unaryExpr([](double size) {
    return std::exp2(10 * std::round(std::log2(size) / 10));
  });
}

class ArxProgram final : public QpProgram {
 public:
  ArxProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
             RequiredRows required)
      : QpProgram(bank, std::move(required), options, FreeResponse::linear) {
    const Dimensions& d = dimensions();
    const FrameScales scales(*bank, true, options.standardise);
    const Eigen::Index planned = Eigen::Index{d.horizon} * d.inputs;
    const Eigen::VectorXd sizes = channel_sizes(*bank, scales);
    const Eigen::VectorXd input_sizes = sizes.head(d.inputs).replicate(d.horizon, 1);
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
      const Eigen::MatrixXd forced = map.rightCols(planned) * input_sizes.asDiagonal();
      const Eigen::VectorXd row_sizes = sizes_of_rows(slice, scales.unit, sizes);
      const Eigen::MatrixXd rows = rows_of(slice, scales.unit, input_sizes.asDiagonal(), forced);
      const LqFactors factors =
          lq_factors((row_sizes.cwiseInverse().asDiagonal() * rows).transpose());
      dense.emplace_back(row_sizes.asDiagonal() * factors.basis);
      // The basis has rounding errors where a constraint's row is zero. They would let the
      // variables move a row that should be fixed.
      for (Eigen::Index i = 0; i < rows.rows(); ++i) {
        if (roles()[i].kind == RowKind::constraint && rows.row(i).isZero(0))
          dense.back().row(i).setZero();
      }
      output_maps_.emplace_back(solve_lower(factors.square, forced.transpose()).transpose());
    }
    std::vector<MatrixSource> sources;
    sources.reserve(dense.size());
    for (const Eigen::MatrixXd& a : dense) sources.push_back({static_cast<int>(planned), a.data()});
    use_matrices(sources, options.solver.kkt_form);
  }

  bool condenses() const override { return true; }

 private:
  /// Returns the size of each row of A, given the sizes of the channels.
  Eigen::VectorXd sizes_of_rows(int slice, const Eigen::VectorXd& units,
                                const Eigen::VectorXd& sizes) const {
    Eigen::VectorXd found(roles().size());
    for (Eigen::Index i = 0; i < found.size(); ++i) {
      const RowRole role = roles()[i];
      if (role.kind == RowKind::constraint) {
        const double largest =
            constraint_factors(slice, units.cwiseProduct(sizes), role).cwiseAbs().maxCoeff();
        found[i] = largest > 0 ? largest : 1;
      } else {
        const bool is_output = role.kind == RowKind::output || role.kind == RowKind::output_rest;
        found[i] = sizes[role.channel + (is_output ? dimensions().inputs : 0)];
      }
    }
    return found;
  }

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
