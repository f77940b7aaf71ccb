#include "src/control/methods/prediction.hpp"

#include "kernels/control/formulate.hpp"
#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {

ControlView PredictionReader::on_host(Backend& backend, const QpProgram& program,
                                      ControlView view) {
  copies_.clear();
  const auto copy = [&]<class T>(T*& values, Offset count) {
    copies_.push_back(backend.fetch(reinterpret_cast<const std::byte*>(values), count * sizeof(T)));
    values = reinterpret_cast<T*>(copies_.back().data());
  };
  const Dimensions d = view.model.d;
  const Offset states = Offset{d.regions} * d.slices;
  view.model = program.model();
  view.targets = {};
  copy(view.tunings, LoopTuning::size(d));
  copy(view.states, LoopState::size(d));
  copy(view.scratch, StepScratch::size(d));
  copy(view.banks, 1);
  copy(view.batch.jobs, d.regions);
  copy(view.batch.outcomes, states);
  copy(view.batch.solutions, states * view.batch.shape.solution_size());
  if (view.condensed.height > 0)
    copy(view.condensed.job_arrays, d.regions * view.condensed.job_size());
  return view;
}

void PredictionReader::read_condensed(const CondensedProblem& problem, const Loop& loop,
                                      int region) {
  const Dimensions& d = loop.d;
  const int length = d.horizon * d.outputs;
  const double* all = loop.view.condensed.readings(region);
  readings_.clear();
  starts_.clear();
  for (int k = 0; k < loop.view.condensed.at.size + problem.rows; ++k) {
    if (all[k] == 0) continue;
    readings_.push_back(all[k]);
    starts_.push_back(k * padded(length));
  }
  outputs_.assign(length, 0);
  dense_routines().add_vectors(problem.prediction.data(), starts_.data(),
                               static_cast<int>(starts_.size()), readings_.data(), length,
                               outputs_.data());
  const LocalModel local = loop.local(region);
  for (int c = 0; c < d.outputs; ++c) {
    for (int k = c; k < length; k += d.outputs)
      outputs_[k] = local.mean(d.inputs + c) + local.unit(d.inputs + c) * outputs_[k];
  }
}

void PredictionReader::read_whole(const QpProgram& program, const Loop& loop, int region) {
  const Dimensions& d = loop.d;
  const int matrix = loop.job(region).matrix;
  const Solution solution = loop.view.batch.solution(loop.job(region).state);
  const std::vector<RowRole>& roles = program.roles();
  outputs_.resize(static_cast<std::size_t>(d.horizon) * d.outputs);
  if (std::ranges::count(program.required().outputs, false) > 0) {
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
  const Frame frame = loop.frame(region);
  const Formulation formulation(loop.model, frame);
  for (int time = 0; time < d.horizon; ++time) {
    for (int c = 0; c < d.outputs; ++c) {
      double& own = outputs_[time * d.outputs + c];
      own = frame.to_user(own + formulation.output_origin(time, c), d.inputs + c);
    }
  }
}

Eigen::MatrixXd PredictionReader::read(Backend& backend, const QpProgram& program,
                                       const ControlView& view, const CondensedPath* condensed) {
  const ControlView host =
      backend.capabilities().host_memory ? view : on_host(backend, program, view);
  const Loop loop(host, 0);
  const Dimensions& d = loop.d;
  Eigen::MatrixXd prediction = Eigen::MatrixXd::Zero(d.horizon, d.outputs);
  for (int region = 0; region < d.regions; ++region) {
    const Job job = loop.job(region);
    const double share = loop.share(region);
    if (job.matrix < 0 || share == 0) continue;
    if (host.batch.outcomes[job.state].path == Path::condensed)
      read_condensed(*condensed->problem(job.state), loop, region);
    else
      read_whole(program, loop, region);
    prediction += share * Eigen::MatrixXd::Map(outputs_.data(), d.outputs, d.horizon).transpose();
  }
  return prediction;
}

}  // namespace deepcgs::detail
