#include "src/control/methods/local_models.hpp"

#include <algorithm>

#include "kernels/control/formulate.hpp"
#include "src/data/linear_algebra.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;

// A steady state meets the reference first. Among those that do, its inputs are near u_setpoint,
// and only then its other outputs near their means. These weigh the last two distances.
constexpr double kInputPreference = 1e-4;
constexpr double kOutputPreference = 1e-7;

}  // namespace

MatrixXd steady_map(const MatrixXd& excess, const std::vector<int>& measured,
                    const std::vector<int>& tracked) {
  const Eigen::Index p = excess.rows();
  const Eigen::Index channels = excess.cols();
  const Eigen::Index m = channels - p;
  // The state is what is wanted, plus a change for which excess · state + constant = 0.
  const MatrixXd wanted = MatrixXd::Identity(channels, channels + p);
  MatrixXd residual(p, channels + p);
  residual << excess, MatrixXd::Identity(p, p);
  Eigen::VectorXd freedom(channels);
  for (Eigen::Index k = 0; k < channels; ++k) {
    freedom[k] = k < m ? (measured[k] != 0 ? 0 : 1 / kInputPreference)
                       : (tracked[k - m] != 0 ? 1 : 1 / kOutputPreference);
  }
  MatrixXd reach = excess * freedom.asDiagonal();
  for (Eigen::Index c = 0; c < p; ++c) {
    const double length = reach.row(c).norm();
    if (length == 0) continue;
    reach.row(c) /= length;
    residual.row(c) /= length;
  }
  return wanted - freedom.asDiagonal() * solve_least_squares(reach, residual);
}

Predictor fit_predictor(const Bank& bank, int slice, double ridge) {
  const WindowSet& windows = bank.slices[slice];
  Moments moments({bank.d.inputs, bank.d.outputs, bank.d.t_ini}, bank.relative);
  moments.add(bank.scales.standardise(windows.samples), windows.rows_after(bank.d.t_ini));
  Predictor predictor = moments.fit(bank.d.t_ini, ridge);
  if (!predictor.coefficients.allFinite())
    throw OptionError("predictor_ridge", "is too small for these data; raise it");
  return predictor;
}

FrameScales::FrameScales(const Bank& bank, const ControllerOptions& options)
    : origin(bank.scales.mean), unit(bank.scales.deviation) {
  if (options.standardise) return;
  unit.setOnes();
  if (!options.offset_free && options.regulariser != Regulariser::causal) origin.setZero();
}

Eigen::VectorXd local_model(const Bank& bank, const Needs& needs, const FrameScales& scales,
                            const Predictor& predictor, bool causal) {
  const ModelLayout at(bank.d, causal);
  Eigen::VectorXd model = Eigen::VectorXd::Zero(at.size);
  const auto store = [&](int offset, const MatrixXd& values) {
    model.segment(offset, values.size()) = values.reshaped();
  };
  store(at.mean, scales.origin);
  store(at.deviation, bank.scales.deviation);
  store(at.unit, scales.unit);
  if (predictor.coefficients.size() == 0) return model;
  const MatrixXd excess = predictor.excess();
  store(at.predictor, predictor.coefficients);
  store(at.excess, excess.transpose());
  store(at.steady, steady_map(excess, bank.measured, needs.tracked).transpose());
  return model;
}

HostFrame::HostFrame(const ProgramView& program)
    : program_(&program),
      data_(std::max(Frame::size(program.d), Offset{program.d.horizon} * program.d.outputs)),
      no_load_(program.d.outputs) {}

Situation HostFrame::pose(int matrix, Situation given) {
  matrix_ = matrix;
  if (!program_->d.framed) {
    write_free_response(SerialTeam{}, *program_, given.u_ini, given.y_ini, data_.data());
    given.free_response = program_->lifting.size > 0 ? data_.data() : nullptr;
    return given;
  }
  const LocalModel model(*program_, matrix);
  model.write(SerialTeam{}, given, no_load_.data(), frame());
  return model.situation(frame(), given.weights);
}

void HostFrame::set_readings(std::span<const double> readings) {
  std::copy(readings.begin(), readings.end() - 1, data_.begin());
  LocalModel(*program_, matrix_).write_response(SerialTeam{}, frame());
}

Units HostFrame::units() {
  return program_->d.framed ? LocalModel(*program_, matrix_).units(frame()) : Units{};
}

}  // namespace deepcgs::detail
