#include "src/control/kernel_loops.hpp"

#include <algorithm>

namespace deepcgs::detail {

template <class T>
std::vector<T> KernelLoops::fetch(const T* from, std::size_t count) const {
  std::vector<T> values(count);
  if (from != nullptr) backend_->download(values.data(), from, count * sizeof(T));
  return values;
}

void KernelLoops::set_tunings(std::span<const double> tunings) {
  const std::size_t size = LoopTuning::size(model_->d);
  for (std::size_t k = 0; k < tunings.size() / size; ++k) {
    const std::span<const double> tuning = tunings.subspan(k * size, size);
    if (std::ranges::equal(tuning, loops_[k].tuning)) continue;
    loops_[k].tuning.assign(tuning.begin(), tuning.end());
    loops_[k].problem = k > 0 && loops_[k].tuning == loops_[k - 1].tuning
                            ? loops_[k - 1].problem
                            : std::make_shared<KernelProblem>(
                                  *model_, LoopTuning{tuning.data(), model_->d}.region(0));
  }
}

void KernelLoops::restart() {
  for (Loop& loop : loops_) loop.plan.resize(0);
}

void KernelLoops::step(const LoopPorts& ports, int loops) {
  const Dimensions& d = model_->d;
  const std::size_t count = loops;
  const std::vector<double> u_windows = fetch(ports.u_windows, count * d.t_ini * d.inputs);
  const std::vector<double> y_windows = fetch(ports.y_windows, count * d.t_ini * d.outputs);
  const std::vector<double> reference =
      fetch(ports.reference, static_cast<std::size_t>(d.horizon) * d.outputs);
  const std::vector<int> stopped = fetch(ports.stopped, count);
  std::vector<double> inputs(count * d.inputs);
  std::vector<StepReport> reports(count);
  for (std::size_t k = 0; k < count; ++k) {
    if (stopped[k] != 0) continue;
    Loop& loop = loops_[k];
    const double* u_ini = &u_windows[k * d.t_ini * d.inputs];
    const double* last = u_ini + Offset{d.t_ini - 1} * d.inputs;
    const bool first = loop.plan.size() == 0 || !loop.plan.allFinite();
    if (first) loop.plan = Eigen::VectorXd::Map(last, d.inputs).replicate(d.horizon, 1);
    std::shift_left(loop.plan.data(), loop.plan.data() + loop.plan.size(), d.inputs);
    Eigen::VectorXd plan = loop.plan;
    loop.problem->pose(u_ini, &y_windows[k * d.t_ini * d.outputs], reference.data());
    const KernelProblem::Descent descent =
        loop.problem->minimise(plan, model_->options.iterations * (first ? 10 : 1));
    reports[k].iterations = descent.iterations;
    if (is_finite(descent.objective))
      loop.plan = plan;
    else
      reports[k].status = Status::numerical_error;
    for (int c = 0; c < d.inputs; ++c) {
      inputs[k * d.inputs + c] = admissible_input(
          loop.plan[c], last[c], LoopTuning{loop.tuning.data(), d}.region(0), TuningLayout(d), c);
    }
  }
  backend_->upload(ports.inputs, inputs.data(), inputs.size() * sizeof(double));
  backend_->upload(ports.reports, reports.data(), reports.size() * sizeof(StepReport));
}

}  // namespace deepcgs::detail
