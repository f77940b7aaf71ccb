// RoKDeePC solves no QP, and computes on the host whatever the back end.

#include <algorithm>

#include "src/control/methods/program.hpp"
#include "src/control/methods/rokdeepc_problem.hpp"

namespace deepcgs::detail {

namespace {

/// What max_iterations allows a method whose steps are much cheaper than Newton's.
constexpr int kGradientStepsPerIteration = 50;
/// A loop's first sample has no plan to start from, and gets this many times the steps.
constexpr int kFirstSampleFactor = 10;

using SharedModel = std::shared_ptr<const RokdeepcModel>;

class RokdeepcLoops final : public LoopBatch {
 public:
  RokdeepcLoops(Backend& backend, SharedModel model, int loops)
      : backend_(&backend), model_(std::move(model)), loops_(loops) {}

  void set_tunings(std::span<const double> tunings) override {
    const std::size_t size = LoopTuning::size(model_->d);
    for (std::size_t k = 0; k < tunings.size() / size; ++k) {
      const std::span<const double> tuning = tunings.subspan(k * size, size);
      if (std::ranges::equal(tuning, loops_[k].tuning)) continue;
      loops_[k].tuning.assign(tuning.begin(), tuning.end());
      loops_[k].problem = k > 0 && loops_[k].tuning == loops_[k - 1].tuning
                              ? loops_[k - 1].problem
                              : std::make_shared<RokdeepcProblem>(
                                    *model_, LoopTuning{tuning.data(), model_->d}.region(0));
    }
  }

  void restart() override {
    for (Loop& loop : loops_) loop.plan.resize(0);
  }

  std::vector<double> memory() const override {
    std::vector<double> all;
    for (const Loop& loop : loops_) all.insert(all.end(), loop.plan.begin(), loop.plan.end());
    return all;
  }

  void recall(std::span<const double> memory) override {
    const std::size_t each = memory.empty() ? 0 : model_->d.horizon * model_->d.inputs;
    if (memory.size() != each * loops_.size())
      throw InputError("the loop's state does not fit this controller");
    for (std::size_t k = 0; k < loops_.size(); ++k)
      loops_[k].plan =
          Eigen::VectorXd::Map(memory.data() + k * each, static_cast<Eigen::Index>(each));
  }

  void read_plan(Eigen::MatrixXd& plan, Eigen::MatrixXd& prediction) override {
    const Loop& loop = loops_.front();
    plan = loop.plan.reshaped(model_->d.inputs, model_->d.horizon).transpose();
    plan.row(0) = Eigen::RowVectorXd::Map(loop.input.data(), model_->d.inputs);
    if (loop.sound) prediction = loop.problem->outputs(loop.plan);
  }

  void step(const LoopPorts& ports, int loops) override {
    const Dimensions& d = model_->d;
    const std::size_t count = loops;
    const std::vector<double> u_windows =
        backend_->fetch(ports.u_windows, count * d.t_ini * d.inputs);
    const std::vector<double> y_windows =
        backend_->fetch(ports.y_windows, count * d.t_ini * d.outputs);
    std::vector<double> reference =
        backend_->fetch(ports.reference, static_cast<std::size_t>(d.horizon) * d.outputs);
    for (int k = std::min(ports.preview, d.horizon) * d.outputs; k < std::ssize(reference); ++k)
      reference[k] = reference[k - d.outputs];
    const std::vector<int> stopped = backend_->fetch(ports.stopped, count);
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
      const RokdeepcProblem::Descent descent = loop.problem->minimise(
          plan, model_->options.iterations * (first ? kFirstSampleFactor : 1));
      const bool sound = is_finite(descent.objective);
      reports[k] = {sound ? Status::solved : Status::numerical_error, Path::gradient,
                    descent.iterations};
      reports[k].fallback = !sound;
      if (sound) loop.plan = plan;
      for (int c = 0; c < d.inputs; ++c) {
        inputs[k * d.inputs + c] = admissible_input(
            loop.plan[c], last[c], LoopTuning{loop.tuning.data(), d}.region(0), TuningLayout(d), c);
      }
      loop.input.assign(&inputs[k * d.inputs], &inputs[k * d.inputs] + d.inputs);
      loop.sound = sound;
    }
    backend_->upload(ports.inputs, inputs.data(), inputs.size() * sizeof(double));
    backend_->upload(ports.reports, reports.data(), reports.size() * sizeof(StepReport));
  }

 private:
  struct Loop {
    std::vector<double> tuning;
    std::shared_ptr<RokdeepcProblem> problem;
    Eigen::VectorXd plan;
    std::vector<double> input;
    bool sound = false;
  };

  Backend* backend_;
  SharedModel model_;
  std::vector<Loop> loops_;
};

class RokdeepcPlanner final : public Planner {
 public:
  RokdeepcPlanner(SharedModel model, int max_iterations)
      : model_(std::move(model)),
        steps_(std::min(max_iterations, 1'000'000) * kGradientStepsPerIteration) {}

  std::vector<Plan> solve(std::span<const PosedQuery> queries) override {
    const Dimensions& d = model_->d;
    std::vector<Plan> plans;
    for (const PosedQuery& query : queries) {
      RokdeepcProblem problem(*model_, query.tuning.data());
      problem.pose(query.u_ini.data(), query.y_ini.data(), query.reference.data());
      Eigen::VectorXd u =
          Eigen::VectorXd::Map(&query.u_ini[query.u_ini.size() - d.inputs], d.inputs)
              .replicate(d.horizon, 1);
      const RokdeepcProblem::Descent descent = problem.minimise(u, steps_);
      const Status status = !is_finite(descent.objective) ? Status::invalid_data
                            : descent.converged           ? Status::solved
                                                          : Status::iteration_limit;
      plans.push_back({u.reshaped(d.inputs, d.horizon).transpose(),
                       problem.outputs(u),
                       {},
                       descent.objective,
                       status,
                       descent.iterations});
      plans.back().path = Path::gradient;
    }
    return plans;
  }

 private:
  SharedModel model_;
  int steps_;
};

class RokdeepcProgram final : public Program {
 public:
  RokdeepcProgram(const std::shared_ptr<const Bank>& bank, const ControllerOptions& options,
                  Needs needs)
      : Program(bank, std::move(needs)),
        model_(std::make_shared<RokdeepcModel>(*bank, options.kernel)) {}

  std::unique_ptr<LoopBatch> make_loops(Backend& backend, const SolverSettings& /*settings*/,
                                        int loops) const override {
    return std::make_unique<RokdeepcLoops>(backend, model_, loops);
  }
  std::unique_ptr<Planner> make_planner(Backend& /*backend*/,
                                        const SolverSettings& settings) const override {
    return std::make_unique<RokdeepcPlanner>(model_, settings.max_iterations);
  }
  std::size_t bytes() const override {
    return bank().bytes() + sizeof(double) * (model_->landmarks.size() + model_->predictor.size() +
                                              model_->novelty.size());
  }
  std::size_t bytes_per_loop() const override {
    return sizeof(double) * (LoopTuning::size(dimensions()) + LoopArrays::size(dimensions()));
  }

 private:
  SharedModel model_;
};

}  // namespace

std::shared_ptr<const Program> make_rokdeepc_program(const std::shared_ptr<const Bank>& bank,
                                                     const ControllerOptions& options,
                                                     Needs needs) {
  return std::make_shared<RokdeepcProgram>(bank, options, std::move(needs));
}

}  // namespace deepcgs::detail
