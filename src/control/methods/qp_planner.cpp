// Single steps of a method that solves QPs. They are posed on the host.

#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

namespace {

class QpPlanner final : public Planner {
 public:
  QpPlanner(Backend& backend, std::shared_ptr<const QpProgram> program,
            const SolverSettings& settings)
      : backend_(&backend),
        program_(std::move(program)),
        view_(program_->view()),
        settings_(settings),
        frame_(view_) {}

  std::vector<Plan> solve(std::span<const PosedQuery> queries) override {
    const Shape& shape = program_->matrices()->shape();
    std::size_t chunk =
        items_that_fit(*backend_, sizeof(double) * (shape.problem_size() + shape.solution_size()),
                       static_cast<int>(queries.size()));
    if (solver_) chunk = std::max(chunk, solver_->jobs().size());
    std::vector<Plan> plans;
    for (std::size_t first = 0; first < queries.size(); first += chunk)
      solve_chunk(queries.subspan(first, std::min(chunk, queries.size() - first)), plans);
    return plans;
  }

 private:
  /// It is good until the next call.
  Formulation formulate(const PosedQuery& query) {
    return {view_, frame_.pose(query.matrix,
                               {query.u_ini.data(), query.y_ini.data(), query.reference.data(),
                                query.tuning.data(), query.tuning.data(), nullptr,
                                query.forecast.empty() ? nullptr : query.forecast.data()})};
  }

  int columns_of(const PosedQuery& query) const {
    return (*program_->matrices())[query.matrix].columns;
  }

  Plan read_plan(const PosedQuery& query, const Outcome& outcome, const double* x) {
    const Dimensions& d = view_.d;
    Plan plan{Eigen::MatrixXd(d.horizon, d.inputs),
              {},
              {},
              outcome.objective,
              outcome.status,
              outcome.iterations,
              outcome.primal_residual,
              outcome.dual_residual,
              outcome.gap,
              query.region,
              static_cast<Trend>(query.trend),
              outcome.path};
    program_->read_variables(
        query.matrix, Eigen::VectorXd::Map(x + program_->roles().size(), columns_of(query)), plan);
    const Formulation formulation = formulate(query);
    const Units units = frame_.units();
    for (int time = 0; time < d.horizon; ++time) {
      for (int c = 0; c < d.inputs; ++c)
        plan.u(time, c) = units.to_user(x[view_.input_rows[time * d.inputs + c]], c);
      for (int c = 0; c < d.outputs; ++c)
        plan.y(time, c) =
            units.to_user(plan.y(time, c) + formulation.output_origin(time, c), d.inputs + c);
    }
    return plan;
  }

  void solve_chunk(std::span<const PosedQuery> chunk, std::vector<Plan>& plans) {
    const auto count = static_cast<int>(chunk.size());
    const Shape& shape = program_->matrices()->shape();
    if (!solver_ || solver_->jobs().size() < chunk.size())
      solver_.emplace(*backend_, program_->matrices(), settings_, BatchSize{count, count, false});
    std::vector<Job> jobs;
    std::vector<double> problems(count * shape.problem_size());
    std::vector<double> solutions(count * shape.solution_size());
    std::vector<Outcome> outcomes(count);
    const BatchView host{shape, nullptr, nullptr, problems.data(), solutions.data()};
    for (int k = 0; k < count; ++k) {
      jobs.push_back({chunk[k].matrix, k, false});
      formulate(chunk[k]).write(SerialTeam{}, shape, columns_of(chunk[k]), host.problem(k));
    }
    solver_->jobs().write(jobs);
    solver_->problems().write(problems);
    solver_->solve(count);
    solver_->solutions().read(solutions);
    solver_->outcomes().read(outcomes);
    for (int k = 0; k < count; ++k)
      plans.push_back(read_plan(chunk[k], outcomes[k], host.solution(k).x()));
  }

  Backend* backend_;
  std::shared_ptr<const QpProgram> program_;
  ProgramView view_;
  SolverSettings settings_;
  HostFrame frame_;
  std::optional<BatchSolver> solver_;
};

}  // namespace

std::unique_ptr<Planner> QpProgram::make_planner(Backend& backend,
                                                 const SolverSettings& settings) const {
  return std::make_unique<QpPlanner>(backend, shared_as<QpProgram>(), settings);
}

}  // namespace deepcgs::detail
