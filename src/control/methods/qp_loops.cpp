// Closed loops of a method that solves QPs, with all their state in the back end's memory.

#include "src/backend/task.hpp"
#include "src/control/methods/condensed_path.hpp"
#include "src/control/methods/families.hpp"
#include "src/control/methods/prediction.hpp"
#include "src/control/methods/target_problems.hpp"
#include "src/solver/splitting_path.hpp"

namespace deepcgs::detail {

namespace {

/// Returns the settings for the exact paths. In a fast loop they follow the splitting path, and get
/// only part of the time limit. Active-set updates are of no use there, since those paths seldom
/// solve two steps in a row.
SolverSettings exact_settings(SolverSettings settings) {
  if (settings.accuracy == Accuracy::fast) {
    settings.active_set = false;
    settings.time_limit *= SplittingPath::kExactFraction;
  }
  return settings;
}

class QpLoops final : public ControllerLoops, DeviceLoops {
 public:
  QpLoops(Backend& backend, std::shared_ptr<const QpProgram> program,
          const SolverSettings& settings, int loops, bool predicting)
      : backend_(&backend),
        program_(std::move(program)),
        d_(program_->dimensions()),
        buffers_(backend, d_, loops),
        view_(buffers_.view(backend.capabilities().host_memory
                                ? program_->model()
                                : program_->upload_model(backend, constants_))),
        banks_(loops),
        fast_(settings.accuracy == Accuracy::fast),
        timed_(fast_ && is_finite(settings.time_limit)),
        solver_(backend, program_->matrices(), exact_settings(settings),
                {loops * d_.regions, loops * d_.regions * d_.slices, true}) {
    view_.batch = solver_.view();
    view_.warm = settings.warm_start;
    view_.reports_targets = predicting && view_.model.offset_free;
    if (program_->has_bounded_target()) targets_.emplace(backend, *program_, loops);
    splitting_ = fast_ ? add_splitting(settings, loops)
                       : add_starts(backend, solver_, *program_, settings, families_);
    program_->skip_removed_columns(backend, solver_);
    if (splitting_ != nullptr)
      view_.families =
          (job_families_ = Buffer<int>(backend, std::size_t{2} * loops * d_.regions)).data();
    if (program_->condenses() && settings.active_set && settings.warm_start) {
      condensed_ = solver_.try_first<CondensedPath>(backend, *program_, view_,
                                                    tolerances_of(settings), loops, predicting);
    }
  }

  void restart() override {
    buffers_.states.clear();
    solver_.forget();
    if (targets_) targets_->forget();
  }

  void set_tunings(std::span<const double> tunings, std::span<const int> banks) override {
    std::ranges::copy(banks, banks_.begin());
    buffers_.banks.write(banks);
    buffers_.tunings.write(tunings);
    buffers_.scratch.clear();
    if (targets_) view_.targets = targets_->set_tunings(tunings, banks_);
    if (condensed_ != nullptr) condensed_->set_tunings(tunings, banks_);
    if (splitting_ != nullptr) sort_into_families(tunings);
  }

  void step(const LoopPorts& ports, int loops) override {
    view_.ports = ports;
    if (!fast_ && !view_.warm && splitting_ != nullptr) splitting_->forget();
    backend_->launch({BeginStep{view_}}, loops);
    if (ports.step >= 0) solve_and_finish(loops);
  }

  DeviceLoops* on_device() override {
    return view_.condensed.height > 0 && !backend_->capabilities().host_memory ? this : nullptr;
  }
  BatchSolver* solver() override { return &solver_; }
  const Buffer<double>& states() const override { return buffers_.states; }
  Eigen::MatrixXd read_prediction() override {
    return reader_.read(*backend_, *program_, view_, condensed_);
  }

 private:
  const ControlView& view() const override { return view_; }

  void complete_step(const LoopPorts& ports, int loops) override {
    view_.ports = ports;
    condensed_->pass_once();
    solve_and_finish(loops);
  }

  void solve_and_finish(int loops) {
    solver_.solve(loops * d_.regions,
                  [this, loops] { backend_->launch({PoseStep{view_}}, loops); });
    backend_->launch({FinishStep{view_}}, loops);
    if (!fast_ || view_.ports.audits == nullptr) return;
    backend_->launch({ReopenStep{view_}}, loops);
    solver_.solve(loops * d_.regions);
    backend_->launch({AuditStep{view_}}, loops);
  }

  SplittingPath* add_splitting(const SolverSettings& settings, int loops) {
    // On the CPU the time limit applies to each loop, and the loops advance together, so their
    // limits add up.
    const double seconds = settings.time_limit * (backend_->capabilities().host_memory ? loops : 1);
    return solver_.try_first<SplittingPath>(
        *backend_, program_->matrices(), SplittingPath::Goal::settle,
        BatchSize{loops * d_.regions, loops * d_.regions * d_.slices, true}, seconds,
        [this](int family, int matrix) { return families_.pose(*program_, family, matrix); });
  }

  void sort_into_families(std::span<const double> tunings) {
    Families sorted(*program_, tunings);
    if (sorted.list() != families_.list()) splitting_->drop_metrics();
    families_ = std::move(sorted);
    job_families_.write(families_.by_job());
    // A step with a deadline has no time to make a metric.
    for (int k = 0; timed_ && k < std::ssize(families_.by_job()); ++k) {
      const int job = k / 2;
      const int first = (banks_[job / d_.regions] * d_.regions + job % d_.regions) * d_.slices;
      for (int slice = 0; slice < d_.slices; ++slice)
        splitting_->prepare(families_.by_job()[k], first + slice);
    }
  }

  Backend* backend_;
  std::shared_ptr<const QpProgram> program_;
  Dimensions d_;
  std::vector<Buffer<std::byte>> constants_;
  LoopBuffers buffers_;
  ControlView view_;
  std::optional<TargetProblems> targets_;
  PredictionReader reader_;
  Families families_;
  Buffer<int> job_families_;
  std::vector<int> banks_;
  bool fast_;
  bool timed_;
  BatchSolver solver_;
  /// Owned by solver_. Only a fast batch, or one on a GPU, may have this path.
  SplittingPath* splitting_ = nullptr;
  CondensedPath* condensed_ = nullptr;  ///< Owned by solver_. It may be null.
};

}  // namespace

std::unique_ptr<ControllerLoops> QpProgram::make_loops(Backend& backend,
                                                       const SolverSettings& settings, int loops,
                                                       bool predicting) const {
  SolverSettings own = settings;
  // The splitting needs one penalty for all the columns.
  if (projected_ || weighs_columns()) own.accuracy = Accuracy::exact;
  return std::make_unique<QpLoops>(backend, shared_as<QpProgram>(), own, loops, predicting);
}

// The splitting's arrays take less memory than the problems and solutions do. A condensed workspace
// is quadratic in the number of kept rows, which seldom exceeds the rows of the inputs and of one
// output.
std::size_t QpProgram::device_bytes_per_loop() const {
  const std::size_t kept = input_rows_.size() + dimensions().horizon + dimensions().outputs;
  return bytes_per_loop() / 2 +
         (condenses() ? sizeof(double) * kept * kept * CondensedLoops::spaces_each(dimensions())
                      : 0);
}

std::size_t QpProgram::bytes_per_loop() const {
  const Dimensions& d = dimensions();
  const Shape& shape = matrices_->shape();

  return sizeof(double) * (d.regions * (shape.problem_size() + d.slices * shape.solution_size())) +
         LoopBuffers::bytes_per_loop(d) +
         (bounded_target_ ? sizeof(double) * d.regions * Aim::size(d) : 0);
}

}  // namespace deepcgs::detail
