#include "src/sim/law_loops.hpp"

#include <fmt/format.h>

namespace deepcgs::detail {

void LawLoops::step(const LoopPorts& ports, int loops) {
  if (ports.step < 0) return;
  auto u = Eigen::MatrixXd::Map(ports.u, d_.inputs, loops);
  const Eigen::MatrixXd inputs = law_->step(
      u.transpose(), Eigen::MatrixXd::Map(ports.y, d_.outputs, loops).transpose(),
      Eigen::VectorXd::Map(ports.reference + Offset{ports.step} * d_.outputs, d_.outputs));
  if (inputs.rows() != loops || inputs.cols() != d_.inputs) {
    throw InputError(fmt::format(
        "the controller returned {}×{}, but must return {}×{}, with a row of inputs for each loop",
        inputs.rows(), inputs.cols(), loops, d_.inputs));
  }
  u = inputs.transpose();
  std::fill_n(ports.reports, loops, StepReport{Status::solved});
}

}  // namespace deepcgs::detail
