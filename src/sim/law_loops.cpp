#include "src/sim/law_loops.hpp"

#include <fmt/format.h>

namespace deepcgs::detail {
namespace {

void shift_into(Eigen::MatrixXd& past, const Eigen::MatrixXd& newest) {
  std::copy(past.data() + newest.size(), past.data() + past.size(), past.data());
  past.rightCols(newest.cols()) = newest;
}

}  // namespace

void LawLoops::read_scenario(const LoopPorts& ports) {
  const Offset step = ports.step;
  now_.t = ports.step * setup_.sample_time;
  now_.signals =
      Eigen::VectorXd::Map(ports.signals + step * ports.signal_stride, ports.signal_stride);
  now_.preview.resize(d_.horizon, d_.outputs);
  for (int k = 0; k < d_.horizon; ++k) {
    const Offset row = step + std::min(k, ports.preview - 1);
    now_.preview.row(k) = Eigen::RowVectorXd::Map(ports.reference + row * d_.outputs, d_.outputs);
  }
  if (ports.forecast == nullptr) return;
  now_.forecast.setZero(setup_.loops, Offset{d_.horizon} * d_.inputs);
  for (Offset loop = 0; loop < setup_.loops; ++loop) {
    const double* scale = ports.forecast_scales + loop * ports.scale_stride;
    for (Offset k = 0; k < now_.forecast.cols(); ++k) {
      const Offset c = k % d_.inputs;
      if (measured_[c] != 0)
        now_.forecast(loop, k) =
            scale[c] * ports.forecast[step * d_.inputs + k] + scale[d_.inputs + c];
    }
  }
}

void LawLoops::step(const LoopPorts& ports, int loops) {
  if (!law_) {
    setup_.loops = loops;
    law_ = maker_(setup_);
    if (!law_) throw InputError("the control law has no step function");
    now_.u_past.setZero(loops, Offset{d_.t_ini} * d_.inputs);
    now_.y_past.setZero(loops, Offset{d_.t_ini} * d_.outputs);
  }
  auto u = Eigen::MatrixXd::Map(ports.u, d_.inputs, loops);
  shift_into(now_.u_past, now_.u = u.transpose());
  shift_into(now_.y_past, now_.y = Eigen::MatrixXd::Map(ports.y, d_.outputs, loops).transpose());
  if (ports.step < 0) return;
  read_scenario(ports);
  const Eigen::MatrixXd inputs = law_(now_);
  if (inputs.rows() != loops || inputs.cols() != d_.inputs) {
    throw InputError(
        fmt::format("the controller returned {}×{}, but must return {}×{}, with a row of inputs "
                    "for each loop",
                    inputs.rows(), inputs.cols(), loops, d_.inputs));
  }
  u = inputs.transpose();
  for (Offset c = 0; c < setup_.u_min.size(); ++c) {
    for (Offset loop = 0; loop < loops; ++loop) {
      const double last = now_.u(loop, c);
      const double within_rate =
          std::clamp(u(c, loop), last + setup_.du_min[c], last + setup_.du_max[c]);
      u(c, loop) = std::clamp(within_rate, setup_.u_min[c], setup_.u_max[c]);
    }
  }
  std::fill_n(ports.reports, loops, StepReport{Status::solved});
}

}  // namespace deepcgs::detail
