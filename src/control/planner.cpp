#include "src/control/planner.hpp"

#include <fmt/format.h>

#include <limits>

#include "kernels/control/control_step.hpp"
#include "src/control/kernel_problem.hpp"

namespace deepcgs::detail {

void append_samples(const Eigen::MatrixXd& samples, int rows, int columns, bool extend,
                    const char* name, std::vector<double>& flat) {
  if (samples.cols() != columns || (samples.rows() != rows && !(extend && samples.rows() == 1))) {
    const bool transposed = samples.rows() == columns && samples.cols() == rows;
    throw InputError(fmt::format(
        "{} is {}×{}, but must be {}×{}{}", name, samples.rows(), samples.cols(), rows, columns,
        transposed ? "; it looks transposed, as time must run along the rows" : ""));
  }
  for (Eigen::Index time = 0; time < rows; ++time) {
    for (int c = 0; c < columns; ++c)
      flat.push_back(samples(std::min(time, samples.rows() - 1), c));
  }
}

void require_signals(const Eigen::VectorXd& signals, const Dimensions& d) {
  if (signals.size() < d.external_signals) {
    throw InputError(fmt::format("signals has {} values, but the schedule reads {}", signals.size(),
                                 d.external_signals));
  }
}

/// What max_iterations allows a method whose steps are much cheaper than Newton's.
constexpr int kGradientStepsPerIteration = 50;

struct Planner::Posed {
  std::vector<double> u_ini;
  std::vector<double> y_ini;
  std::vector<double> reference;
  std::vector<double> free_response;
  const double* tuning = nullptr;
  int region = 0;
  int trend = kHold;
  int matrix = 0;

  Situation situation() const {
    return {u_ini.data(), y_ini.data(), reference.data(),
            tuning,       tuning,       free_response.empty() ? nullptr : free_response.data()};
  }
};

Planner::Planner(Backend& backend, std::shared_ptr<const Program> program,
                 const SolverSettings& settings)
    : backend_(&backend), program_(std::move(program)), settings_(settings) {}

Planner::Posed Planner::pose(const Query& query, const std::vector<double>& own_tuning,
                             const LoopTuning& tuning) const {
  const ProgramView program = program_->view();
  const Dimensions& d = program.d;
  Posed posed;
  append_samples(query.u_ini, d.t_ini, d.inputs, false, "u_ini", posed.u_ini);
  append_samples(query.y_ini, d.t_ini, d.outputs, false, "y_ini", posed.y_ini);
  append_samples(query.reference, d.horizon, d.outputs, true, "reference", posed.reference);
  if (query.region) {
    posed.region = *query.region;
    if (posed.region < 0 || posed.region >= d.regions) {
      throw InputError(fmt::format("region is {}, but the regions count from 0 to {}", posed.region,
                                   d.regions - 1));
    }
  } else {
    require_signals(query.signals, d);
    posed.region = locate(program.cells, [&](int k) {
      const double value = scheduling_signal(program, posed.y_ini.data(), query.signals.data(), k);
      // No region can be chosen, which makes this instance's data invalid.
      if (!is_finite(value)) posed.u_ini.back() = std::numeric_limits<double>::quiet_NaN();
      return value;
    });
  }
  posed.tuning = own_tuning.empty() ? tuning.region(posed.region) : own_tuning.data();
  posed.matrix = posed.region * d.slices;
  if (d.slices > 1) {
    posed.trend =
        next_trend(trend_slope(program, posed.y_ini.data(), tuning[LoopTuning::kSampleTime]),
                   tuning.region(posed.region)[TuningLayout(d).trend_threshold], 0, kHold);
    posed.matrix += posed.trend;
  }
  posed.free_response.resize(program.lifting.size > 0 ? posed.reference.size() : 0);
  write_free_response(SerialTeam{}, program, posed.u_ini.data(), posed.y_ini.data(),
                      posed.free_response.data());
  return posed;
}

Plan Planner::read_plan(const Posed& posed, const Outcome& outcome, const double* x) const {
  const ProgramView program = program_->view();
  const Dimensions& d = program.d;
  Plan plan{Eigen::MatrixXd(d.horizon, d.inputs),
            {},
            {},
            outcome.objective,
            outcome.status,
            outcome.iterations,
            outcome.primal_residual,
            outcome.dual_residual,
            outcome.gap,
            posed.region,
            static_cast<Trend>(posed.trend)};
  plan.g = program_->column_weights(posed.matrix, x + program_->roles().size());
  plan.y = program_->predicted_outputs(posed.matrix, plan.g);
  const Formulation formulation(program, posed.situation());
  for (int time = 0; time < d.horizon; ++time) {
    for (int c = 0; c < d.inputs; ++c) plan.u(time, c) = x[program.input_rows[time * d.inputs + c]];
    for (int c = 0; c < d.outputs; ++c) plan.y(time, c) += formulation.output_origin(time, c);
  }
  if (program_->koopman() != nullptr) plan.g.resize(0);
  return plan;
}

Plan Planner::solve_with_kernel(const Posed& posed) const {
  const Dimensions& d = program_->dimensions();
  KernelProblem problem(*program_->kernel(), posed.tuning);
  problem.pose(posed.u_ini.data(), posed.y_ini.data(), posed.reference.data());
  Eigen::VectorXd u = Eigen::VectorXd::Map(&posed.u_ini[posed.u_ini.size() - d.inputs], d.inputs)
                          .replicate(d.horizon, 1);
  const KernelProblem::Descent descent = problem.minimise(
      u, std::min(settings_.max_iterations, 1'000'000) * kGradientStepsPerIteration);
  const Status status = !is_finite(descent.objective) ? Status::invalid_data
                        : descent.converged           ? Status::solved
                                                      : Status::iteration_limit;
  return {u.reshaped(d.inputs, d.horizon).transpose(),
          problem.outputs(u),
          {},
          descent.objective,
          status,
          descent.iterations};
}

void Planner::solve_chunk(std::span<const Posed> chunk, std::vector<Plan>& plans) {
  if (program_->kernel() != nullptr) {
    for (const Posed& posed : chunk) plans.push_back(solve_with_kernel(posed));
    return;
  }
  const auto count = static_cast<int>(chunk.size());
  const MatrixSet& matrices = *program_->matrices();
  const ProgramView program = program_->view();
  if (!solver_ || solver_->jobs().size() < chunk.size()) {
    solver_.reset();
    solver_ = backend_->make_solver(program_->matrices(), settings_, {count, count, false});
  }
  std::vector<Job> jobs;
  std::vector<double> problems(count * matrices.shape().problem_size());
  std::vector<double> solutions(count * matrices.shape().solution_size());
  std::vector<Outcome> outcomes(count);
  const BatchView host{matrices.shape(), nullptr, nullptr, problems.data(), solutions.data()};
  for (int k = 0; k < count; ++k) {
    jobs.push_back({chunk[k].matrix, k, false});
    Formulation(program, chunk[k].situation())
        .write(SerialTeam{}, host.shape, matrices.matrices()[chunk[k].matrix].columns,
               host.problem(k));
  }
  solver_->jobs().write(jobs);
  solver_->problems().write(problems);
  solver_->solve(count);
  solver_->solutions().read(solutions);
  solver_->outcomes().read(outcomes);
  for (int k = 0; k < count; ++k)
    plans.push_back(read_plan(chunk[k], outcomes[k], host.solution(k).x()));
}

std::vector<Plan> Planner::solve(std::span<const Query> queries,
                                 std::span<const std::vector<double>> own_tunings,
                                 const LoopTuning& tuning) {
  std::vector<Posed> posed;
  for (std::size_t k = 0; k < queries.size(); ++k)
    posed.push_back(pose(queries[k], own_tunings[k], tuning));
  const Shape& shape = program_->matrices()->shape();
  std::size_t chunk =
      items_that_fit(*backend_, sizeof(double) * (shape.problem_size() + shape.solution_size()),
                     static_cast<int>(posed.size()));
  if (solver_) chunk = std::max(chunk, solver_->jobs().size());
  std::vector<Plan> plans;
  for (std::size_t first = 0; first < posed.size(); first += chunk) {
    solve_chunk(std::span(posed).subspan(first, std::min(chunk, posed.size() - first)), plans);
  }
  return plans;
}

}  // namespace deepcgs::detail
