// RoKDeePC solves no QP, and computes on the host whatever the back end.

#include <algorithm>

#include "kernels/control/control_step.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/program.hpp"
#include "src/control/methods/rokdeepc_problem.hpp"

namespace deepcgs::detail {

namespace {

/// The gradient steps allowed for each unit of max_iterations, since they are much cheaper than
/// Newton steps.
constexpr int kGradientStepsPerIteration = 50;
/// A loop's first sample has no plan to start from, and gets this many times as many gradient
/// steps.
constexpr int kFirstSampleFactor = 10;

using SharedModel = std::shared_ptr<const RokdeepcModel>;

/// The loops' states are in host memory. Each loop runs the usual estimate and schedule stages, and
/// then takes gradient steps.
class RokdeepcLoops final : public ControllerLoops {
 public:
  RokdeepcLoops(Backend& backend, std::shared_ptr<const Program> program, SharedModel model,
                int loops)
      : backend_(&backend),
        program_(std::move(program)),
        model_(std::move(model)),
        buffers_(*host_, model_->d, loops),
        constants_(slice_constants(program_->bank(), 0, FreeResponse::none,
                                   {program_->bank(), false, false})),
        view_(buffers_.view(program_->bank().model())),
        problems_(loops) {
    view_.model.constants = constants_.data();
  }

  void restart() override { buffers_.states.clear(); }

  void set_tunings(std::span<const double> tunings, std::span<const int> /*banks*/) override {
    const std::size_t size = LoopTuning::size(model_->d);
    for (std::size_t k = 0; k < tunings.size() / size; ++k) {
      const std::span<const double> own = tunings.subspan(k * size, size);
      const double* held = view_.tunings + k * size;
      if (std::equal(own.begin(), own.end(), held)) continue;
      problems_[k] = k > 0 && std::equal(own.begin(), own.end(), held - size)
                         ? problems_[k - 1]
                         : std::make_shared<RokdeepcProblem>(
                               *model_, LoopTuning{own.data(), model_->d}.region(0));
      buffers_.tunings.write(own, k * size);
    }
  }

  const Buffer<double>& states() const override { return buffers_.states; }
  Eigen::MatrixXd read_prediction() override { return prediction_; }

  void step(const LoopPorts& ports, int loops) override {
    const Dimensions& d = model_->d;
    const std::size_t count = loops;
    std::vector<double> u = backend_->fetch(ports.u, count * d.inputs);
    const std::vector<double> y = backend_->fetch(ports.y, count * d.outputs);
    const std::vector<int> stopped = backend_->fetch(ports.stopped, count);
    std::vector<double> reference;
    const auto fetch_reference = [&](int loop) {
      reference = backend_->fetch(ports.reference + loop * ports.reference_stride +
                                      Offset{std::max(ports.step, 0)} * d.outputs,
                                  static_cast<std::size_t>(d.horizon) * d.outputs);
      for (int k = std::min(ports.preview, d.horizon) * d.outputs; k < std::ssize(reference); ++k)
        reference[k] = reference[k - d.outputs];
    };
    std::vector<StepReport> reports(count);
    view_.ports.u = u.data();
    for (int k = 0; k < loops; ++k) {
      if (stopped[k] != 0) continue;
      const Loop loop(view_, k);
      estimate(SerialTeam{}, loop, loop.u(), &y[Offset{k} * d.outputs]);
      if (reference.empty() || ports.reference_stride != 0) fetch_reference(k);
      if (ports.step >= 0) reports[k] = decide(loop, reference.data());
    }
    backend_->upload(ports.u, u.data(), u.size() * sizeof(double));
    backend_->upload(ports.reports, reports.data(), reports.size() * sizeof(StepReport));
  }

 private:
  StepReport decide(const Loop& loop, const double* reference) {
    const Dimensions& d = loop.d;
    LoopState::Scalars& own = loop.state.scalars;
    auto plan = Eigen::VectorXd::Map(loop.state.plan, Offset{d.horizon} * d.inputs);
    // A plan that is not finite cannot be a warm start, so the loop starts again from the last
    // input.
    own.started = own.started && plan.allFinite();
    const int steps = model_->options.iterations * (own.started ? 1 : kFirstSampleFactor);
    schedule(SerialTeam{}, loop, nullptr);
    std::shift_left(plan.data(), plan.data() + plan.size(), d.inputs);
    Eigen::VectorXd better = plan;
    RokdeepcProblem& problem = *problems_[loop.index];
    problem.pose(loop.u_ini(), loop.y_ini(), reference);
    const RokdeepcProblem::Descent descent = problem.minimise(better, steps);
    own.expecting = is_finite(descent.objective);
    if (own.expecting) {
      plan = better;
      prediction_ = problem.outputs(better);
      Eigen::RowVectorXd::Map(loop.state.expected, d.outputs) = prediction_.row(0);
    }
    for (int c = 0; c < d.inputs; ++c) {
      loop.u()[c] = plan[c] =
          admissible_input(plan[c], loop.last_input(c), loop.tuning.region(0), TuningLayout(d), c);
    }
    return {.status = own.expecting ? Status::solved : Status::numerical_error,
            .path = Path::gradient,
            .iterations = descent.iterations,
            .fallback = !own.expecting,
            .mismatch = own.mismatch};
  }

  Backend* backend_;
  std::unique_ptr<Backend> host_ = make_cpu_backend(1);
  std::shared_ptr<const Program> program_;
  SharedModel model_;
  LoopBuffers buffers_;
  Eigen::VectorXd constants_;
  ControlView view_;
  /// Each loop's problem. Consecutive loops with the same tuning share one.
  std::vector<std::shared_ptr<RokdeepcProblem>> problems_;
  Eigen::MatrixXd prediction_;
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
                  RequiredRows required)
      : Program(bank, std::move(required)),
        model_(std::make_shared<RokdeepcModel>(*bank, options.kernel)) {}

  std::unique_ptr<ControllerLoops> make_loops(Backend& backend, const SolverSettings& /*settings*/,
                                              int loops, bool /*predicting*/) const override {
    return std::make_unique<RokdeepcLoops>(backend, shared_from_this(), model_, loops);
  }
  std::unique_ptr<Planner> make_planner(Backend& /*backend*/,
                                        const SolverSettings& settings) const override {
    return std::make_unique<RokdeepcPlanner>(model_, settings.max_iterations);
  }
  std::size_t bytes() const override {
    return bank().bytes() + sizeof(double) * (model_->landmarks.size() + model_->predictor.size() +
                                              model_->novelty.size());
  }
  std::size_t bytes_per_loop() const override { return LoopBuffers::bytes_per_loop(dimensions()); }

 private:
  SharedModel model_;
};

}  // namespace

const ProgramMaker kMakeRokdeepcProgram = make_as<RokdeepcProgram>;

}  // namespace deepcgs::detail
