#include "src/control/methods/prediction.hpp"

#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {

ControlView PlanReader::on_host(Backend& backend, const QpProgram& program, ControlView view) {
  copies_.clear();
  const auto copy = [&]<class T>(T*& values, Offset count) {
    if (values == nullptr) return;
    values =
        reinterpret_cast<T*>(copies_
                                 .emplace_back(backend.fetch(
                                     reinterpret_cast<const std::byte*>(values), count * sizeof(T)))
                                 .data());
  };
  const Dimensions d = view.program.d;
  const Offset states = Offset{d.regions} * d.slices;
  view.program = program.view();
  copy(view.tunings, LoopTuning::size(d));
  copy(view.memories, 1);
  copy(view.arrays, LoopArrays::size(d));
  copy(view.batch.jobs, d.regions);
  copy(view.batch.outcomes, states);
  copy(view.batch.solutions, states * view.batch.shape.solution_size());
  copy(view.ports.u_windows, Offset{d.t_ini} * d.inputs);
  copy(view.ports.y_windows, Offset{d.t_ini} * d.outputs);
  copy(view.ports.reference, Offset{d.horizon} * d.outputs);
  copy(view.ports.reports, 1);
  return view;
}

void PlanReader::read_condensed(const CondensedProblem& problem, const Dimensions& d,
                                const Situation& now, const Solution& solution) {
  const int length = d.horizon * d.outputs;
  const int count = reading_count(d);
  readings_.resize(count);
  write_readings(SerialTeam{}, d, now, readings_.data());
  starts_.resize(count);
  for (int k = 0; k < count; ++k) starts_[k] = k * padded(length);
  for (int k = 0; k < std::ssize(problem.rows); ++k) {
    const double multiplier = solution.multiplier()[problem.rows[k]];
    if (multiplier == 0) continue;
    readings_.push_back(-multiplier);
    starts_.push_back((count + k) * padded(length));
  }
  outputs_.assign(length, 0);
  dense_routines().add_vectors(problem.prediction.data(), starts_.data(),
                               static_cast<int>(starts_.size()), readings_.data(), length,
                               outputs_.data());
}

void PlanReader::read_whole(const QpProgram& program, int matrix, const Solution& solution) {
  const Dimensions& d = program.dimensions();
  const std::vector<RowRole>& roles = program.roles();
  outputs_.resize(static_cast<std::size_t>(d.horizon) * d.outputs);
  if (std::ranges::count(program.needs().outputs, false) > 0) {
    Plan plan;
    program.read_variables(
        matrix,
        Eigen::VectorXd::Map(solution.x() + roles.size(), (*program.matrices())[matrix].columns),
        plan);
    Eigen::MatrixXd::Map(outputs_.data(), d.outputs, d.horizon) = plan.y.transpose();
  }
  for (std::size_t i = 0; i < roles.size(); ++i) {
    if (roles[i].kind == RowKind::output)
      outputs_[roles[i].time * d.outputs + roles[i].channel] = solution.x()[i];
  }
}

void PlanReader::read(Backend& backend, const QpProgram& program, const ControlView& view,
                      const Condenser* condenser, Eigen::MatrixXd& plan,
                      Eigen::MatrixXd& prediction) {
  const ControlView host =
      backend.capabilities().host_memory ? view : on_host(backend, program, view);
  const Dimensions& d = host.program.d;
  const LoopArrays arrays = host.arrays_of(0);
  plan = Eigen::MatrixXd::Map(arrays.plan, d.inputs, d.horizon).transpose();
  if (host.ports.reports->fallback) return;
  prediction.setZero(d.horizon, d.outputs);
  for (int region = 0; region < d.regions; ++region) {
    const Job job = host.batch.jobs[region];
    const double share = host.memories->regions.share(host.tuning(0), arrays.mixture, region);
    if (job.matrix < 0 || share == 0) continue;
    const Situation now = host.situation(0, region);
    if (host.batch.outcomes[job.state].path == Path::condensed)
      read_condensed(*condenser->slices(region)[job.matrix % d.slices], d, now,
                     host.batch.solution(job.state));
    else
      read_whole(program, job.matrix, host.batch.solution(job.state));
    const Formulation formulation(host.program, now);
    const Units units = host.units(0, region);
    for (int time = 0; time < d.horizon; ++time) {
      for (int c = 0; c < d.outputs; ++c) {
        prediction(time, c) += share * units.to_user(outputs_[time * d.outputs + c] +
                                                         formulation.output_origin(time, c),
                                                     d.inputs + c);
      }
    }
  }
}

}  // namespace deepcgs::detail
