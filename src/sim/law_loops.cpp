#include "src/sim/law_loops.hpp"

#include <fmt/format.h>

namespace deepcgs::detail {

void LawLoops::step(const LoopPorts& ports, int loops) {
  const auto newest = [&](const double* windows, Offset channels) -> Eigen::MatrixXd {
    return Eigen::MatrixXd::Map(windows, d_.t_ini * channels, loops)
        .bottomRows(channels)
        .transpose();
  };
  const Eigen::MatrixXd inputs =
      law_->step(newest(ports.u_windows, d_.inputs), newest(ports.y_windows, d_.outputs),
                 Eigen::VectorXd::Map(ports.reference, d_.outputs));
  if (inputs.rows() != loops || inputs.cols() != d_.inputs) {
    throw InputError(fmt::format(
        "the controller returned {}×{}, but must return {}×{}, with a row of inputs for each loop",
        inputs.rows(), inputs.cols(), loops, d_.inputs));
  }
  Eigen::MatrixXd::Map(ports.inputs, d_.inputs, loops) = inputs.transpose();
  std::fill_n(ports.reports, loops, StepReport{Status::solved});
}

}  // namespace deepcgs::detail
