// Solves single steps of a method that solves QPs. The steps are posed on the host.

#include "src/control/methods/families.hpp"
#include "src/control/methods/query_poser.hpp"
#include "src/control/methods/step_gradient.hpp"

namespace deepcgs::detail {

namespace {

class QpPlanner final : public Planner {
 public:
  QpPlanner(Backend& backend, std::shared_ptr<const QpProgram> program,
            const SolverSettings& settings)
      : backend_(&backend),
        program_(std::move(program)),
        model_(program_->model()),
        settings_(settings),
        poser_(*program_) {}

  std::vector<Plan> solve(std::span<const PosedQuery> queries) override {
    return in_chunks(queries, &QpPlanner::solve_chunk);
  }

  std::vector<QueryGradient> gradients(std::span<const Direction> directions) override {
    return in_chunks(directions, &QpPlanner::differentiate_chunk);
  }

 private:
  /// Processes the items in chunks that fit the solver's capacity.
  template <class Item, class Answer>
  std::vector<Answer> in_chunks(std::span<const Item> items,
                                void (QpPlanner::*work)(std::span<const Item>,
                                                        std::vector<Answer>&)) {
    const Shape& shape = program_->matrices()->shape();
    const int chunk =
        items_that_fit(*backend_, sizeof(double) * (shape.problem_size() + shape.solution_size()),
                       static_cast<int>(items.size()));
    if (!solver_ || std::ssize(solver_->jobs()) < chunk) {
      solver_.emplace(*backend_, program_->matrices(), settings_, BatchSize{chunk, chunk, false});
      starts_ = add_starts(*backend_, *solver_, *program_, settings_, families_);
      program_->skip_removed_columns(*backend_, *solver_);
    }
    const std::size_t room = solver_->jobs().size();
    std::vector<Answer> answers;
    for (std::size_t first = 0; first < items.size(); first += room)
      (this->*work)(items.subspan(first, std::min(room, items.size() - first)), answers);
    return answers;
  }

  int columns_of(const PosedQuery& query) const {
    return (*program_->matrices())[query.matrix].columns;
  }

  Plan read_plan(const PosedQuery& query, const Outcome& outcome, const Solution& solution) {
    const Dimensions& d = model_.d;
    const double* x = solution.x();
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
    const Frame frame = poser_.frame(query);
    const Formulation formulation(model_, frame);
    Eigen::MatrixXd outputs = plan.y;
    for (int time = 0; time < d.horizon; ++time) {
      for (int c = 0; c < d.inputs; ++c)
        plan.u(time, c) = frame.to_user(x[model_.input_rows[time * d.inputs + c]], c);
      for (int c = 0; c < d.outputs; ++c) {
        outputs(time, c) += formulation.output_origin(time, c);
        plan.y(time, c) = frame.to_user(outputs(time, c), d.inputs + c);
      }
    }
    const Eigen::Index size = std::ssize(program_->roles()) + columns_of(query);
    plan.optimum =
        std::make_shared<Optimum>(Optimum{program_,
                                          query,
                                          outcome.status,
                                          Eigen::VectorXd::Map(x, size),
                                          Eigen::VectorXd::Map(solution.multiplier(), size),
                                          {solution.held(), solution.held() + size},
                                          std::move(outputs)});
    return plan;
  }

  void sort_into_families(std::span<const PosedQuery> chunk, std::vector<Job>& jobs) {
    Families sorted;
    for (std::size_t k = 0; k < chunk.size(); ++k)
      jobs[k].family = sorted.index_of({chunk[k].region, chunk[k].tuning, chunk[k].tuning});
    if (sorted.list() != families_.list()) starts_->drop_metrics();
    families_ = std::move(sorted);
    starts_->forget();
  }

  void solve_chunk(std::span<const PosedQuery> chunk, std::vector<Plan>& plans) {
    const auto count = static_cast<int>(chunk.size());
    const Shape& shape = program_->matrices()->shape();
    std::vector<Job> jobs;
    std::vector<double> problems(count * shape.problem_size());
    std::vector<double> solutions(count * shape.solution_size());
    std::vector<Outcome> outcomes(count);
    const BatchView host{shape, nullptr, nullptr, problems.data(), solutions.data()};
    for (int k = 0; k < count; ++k) {
      jobs.push_back({chunk[k].matrix, k, false});
      poser_.pose(chunk[k], host.problem(k));
    }
    if (starts_ != nullptr) sort_into_families(chunk, jobs);
    solver_->jobs().write(jobs);
    solver_->problems().write(problems);
    solver_->solve(count);
    solver_->solutions().read(solutions);
    solver_->outcomes().read(outcomes);
    for (int k = 0; k < count; ++k)
      plans.push_back(read_plan(chunk[k], outcomes[k], host.solution(k)));
  }

  void differentiate_chunk(std::span<const Direction> chunk,
                           std::vector<QueryGradient>& gradients) {
    const auto count = static_cast<int>(chunk.size());
    AdjointBatch adjoints(*program_->matrices(), count);
    for (int k = 0; k < count; ++k) {
      const Optimum& optimum = *chunk[k].optimum;
      if (!has_optimum(optimum.status)) continue;
      const Frame frame = poser_.pose(optimum.query, adjoints.problem(k));
      adjoints.pose(k, optimum.query.matrix, optimum.x.data(), optimum.multiplier.data(),
                    optimum.held.data(), seed_of(chunk[k], frame).data());
    }
    adjoints.solve(*solver_);
    for (int k = 0; k < count; ++k) {
      const Optimum& optimum = *chunk[k].optimum;
      const Status status = gradient_status(optimum.status, adjoints.status(k));
      gradients.push_back(has_optimum(status)
                              ? query_gradient(chunk[k], poser_.frame(optimum.query), adjoints, k)
                              : zero_gradient(optimum.query, status));
    }
  }

  Backend* backend_;
  std::shared_ptr<const QpProgram> program_;
  ControllerModel model_;
  SolverSettings settings_;
  QueryPoser poser_;
  Families families_;
  std::optional<BatchSolver> solver_;
  SplittingPath* starts_ = nullptr;  ///< Owned by solver_. It is null except on a GPU.
};

}  // namespace

std::unique_ptr<Planner> QpProgram::make_planner(Backend& backend,
                                                 const SolverSettings& settings) const {
  return std::make_unique<QpPlanner>(backend, shared_as<QpProgram>(), settings);
}

}  // namespace deepcgs::detail
