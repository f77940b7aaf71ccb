// Closed loops of a method that solves QPs, with all their state in the back end's memory.

#include "src/backend/task.hpp"
#include "src/control/methods/device_condensed.hpp"
#include "src/control/methods/families.hpp"
#include "src/control/methods/prediction.hpp"
#include "src/solver/splitting_path.hpp"

namespace deepcgs::detail {

namespace {

/// What is left to the exact paths behind the splitting. Active-set updates are of no use there,
/// since those paths seldom see two steps in a row.
SolverSettings exact_settings(SolverSettings settings) {
  if (settings.accuracy == Accuracy::fast) {
    settings.active_set = false;
    settings.time_limit *= SplittingPath::kExactShare;
  }
  return settings;
}

template <class Use>
void for_each_field(LoopMemory& memory, const Use& use) {
  Switch& regions = memory.regions;
  for (bool* flag : {&memory.started, &regions.reversing}) use(*flag);
  for (int* number :
       {&regions.home, &regions.target, &regions.elapsed, &regions.dwell, &memory.trend})
    use(*number);
}

class QpLoops final : public LoopBatch {
 public:
  QpLoops(Backend& backend, std::shared_ptr<const QpProgram> program,
          const SolverSettings& settings, int loops)
      : backend_(&backend),
        program_(std::move(program)),
        d_(program_->dimensions()),
        view_{upload_program()},
        tunings_(backend, loops * LoopTuning::size(d_)),
        memories_(backend, std::vector<LoopMemory>(loops)),
        arrays_(backend, loops * LoopArrays::size(d_)),
        banks_(loops),
        device_banks_(backend, loops),
        timed_(is_finite(settings.time_limit)),
        solver_(backend, program_->matrices(), exact_settings(settings),
                {loops * d_.regions, loops * d_.regions * d_.slices, true}) {
    view_ = {view_.program,  solver_.view(),      {},      tunings_.data(),     memories_.data(),
             arrays_.data(), settings.warm_start, nullptr, device_banks_.data()};
    if (settings.accuracy == Accuracy::fast) add_splitting(settings, loops);
    if (program_->condenses() && settings.active_set && settings.warm_start)
      add_condensing(settings, loops);
  }

  void set_banks(std::span<const int> banks) override {
    std::ranges::copy(banks, banks_.begin());
    device_banks_.write(banks);
  }

  void set_tunings(std::span<const double> tunings) override {
    tunings_.write(tunings);
    if (condenser_) condenser_->set_tunings(tunings, banks_);
    if (device_condensed_ != nullptr) device_condensed_->update(*condenser_);
    if (splitting_ != nullptr) sort_into_families(tunings);
  }

  void restart() override {
    memories_.write(std::vector<LoopMemory>(memories_.size()));
    arrays_.write(std::vector<double>(arrays_.size()));
    solver_.forget();
  }

  std::vector<double> memory() const override {
    std::vector<double> all = arrays_.to_vector();
    for (LoopMemory own : memories_.to_vector())
      for_each_field(own, [&](auto field) { all.push_back(field); });
    return all;
  }

  void recall(std::span<const double> memory) override {
    // A pickle of version 1 lacks Mixture::leads, which come first, and were all zero then.
    std::vector<double> migrated(d_.regions);
    if (memory.size() + migrated.size() == this->memory().size()) {
      migrated.insert(migrated.end(), memory.begin(), memory.end());
      memory = migrated;
    }
    if (memory.size() != this->memory().size())
      throw InputError("the loop's state does not fit this controller");
    std::vector<LoopMemory> memories(memories_.size());
    const double* next = memory.data() + arrays_.size();
    for (LoopMemory& own : memories) {
      for_each_field(own, [&]<class T>(T& field) {
        field = static_cast<T>(std::clamp(is_finite(*next) ? *next : 0, -1e9, 1e9));
        ++next;
      });
      for (const int region : {own.regions.home, own.regions.target})
        require_index(region, d_.regions, "the loop's state names region", "regions");
      require_index(own.trend, kTrendSlices, "the loop's state names slice", "slices");
    }
    arrays_.write(memory.first(arrays_.size()));
    memories_.write(memories);
  }

  void keep_predictions() override {
    if (condenser_) condenser_->keep_predictions();
  }

  void read_plan(Eigen::MatrixXd& plan, Eigen::MatrixXd& prediction) override {
    reader_.read(*backend_, *program_, view_, condenser_ ? &*condenser_ : nullptr, plan,
                 prediction);
  }

  void step(const LoopPorts& ports, int loops) override {
    view_.ports = ports;
    backend_->launch({BeginStep{view_}}, loops);
    solve_and_finish(loops);
  }

  const CondensedLoops* condensed() const override {
    return device_condensed_ != nullptr ? device_condensed_->loops() : nullptr;
  }

  void complete_step(const LoopPorts& ports, int loops) override {
    view_.ports = ports;
    device_condensed_->pass_once();
    solve_and_finish(loops);
  }

  BatchSolver* solver() override { return &solver_; }

 private:
  void solve_and_finish(int loops) {
    solver_.solve(loops * d_.regions,
                  [this, loops] { backend_->launch({PoseStep{view_}}, loops); });
    backend_->launch({FinishStep{view_}}, loops);
    if (splitting_ == nullptr || view_.ports.audits == nullptr) return;
    backend_->launch({ReopenStep{view_}}, loops);
    solver_.solve(loops * d_.regions);
    backend_->launch({AuditStep{view_}}, loops);
  }

  void add_condensing(const SolverSettings& settings, int loops) {
    condenser_.emplace(*program_, view_, loops);
    if (backend_->loop_runner() == nullptr) {
      return solver_.try_first(
          std::make_unique<CondensedPath>(*condenser_, tolerances_of(settings), loops * d_.regions,
                                          reading_count(d_), view_.batch.shape.rows));
    }
    auto path =
        std::make_unique<DeviceCondensedPath>(*backend_, view_, tolerances_of(settings), loops);
    device_condensed_ = path.get();
    solver_.try_first(std::move(path));
  }

  void add_splitting(const SolverSettings& settings, int loops) {
    // On the CPU the limit is each loop's, and the loops advance together.
    const double seconds = settings.time_limit * (backend_->capabilities().host_memory ? loops : 1);
    auto path = std::make_unique<SplittingPath>(
        *backend_, view_.batch.shape,
        BatchSize{loops * d_.regions, loops * d_.regions * d_.slices, true}, seconds,
        [this](int family, int matrix) { return families_.metric(*program_, family, matrix); });
    splitting_ = path.get();
    solver_.try_first(std::move(path));
    view_.families =
        (job_families_ = Buffer<int>(*backend_, std::size_t{2} * loops * d_.regions)).data();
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

  ProgramView upload_program() {
    const auto upload = [&]<class T>(const T*& values, std::size_t count) {
      const std::span bytes = std::as_bytes(std::span(values, count));
      values = reinterpret_cast<const T*>(constants_.emplace_back(*backend_, bytes).data());
    };
    ProgramView view = program_->view();
    const std::size_t faces = program_->bank().regions.lower.size();
    upload(view.roles, program_->roles().size());
    upload(view.input_rows, program_->input_rows().size());
    upload(view.relative, d_.outputs);
    upload(view.measured, d_.inputs);
    upload(view.tracked, d_.outputs);
    upload(view.models, program_->models().size());
    upload(view.signal_sources, d_.signals);
    upload(view.input_spans, program_->input_spans().size());
    upload(view.cells.lower, faces);
    upload(view.cells.upper, faces);
    upload(view.cells.span, d_.signals);
    upload(view.cells.regions, view.cells.count);
    upload(view.lifting.variables, view.lifting.variable_count);
    upload(view.lifting.monomials, view.lifting.size);
    upload(view.lifting.response, Offset{view.lifting.size} * d_.horizon * d_.outputs);
    return view;
  }

  Backend* backend_;
  std::shared_ptr<const QpProgram> program_;
  Dimensions d_;
  std::vector<Buffer<std::byte>> constants_;
  ControlView view_;
  Buffer<double> tunings_;
  Buffer<LoopMemory> memories_;
  Buffer<double> arrays_;
  std::optional<Condenser> condenser_;
  PlanReader reader_;
  Families families_;
  Buffer<int> job_families_;
  std::vector<int> banks_;
  Buffer<int> device_banks_;
  bool timed_;
  BatchSolver solver_;
  SplittingPath* splitting_ = nullptr;               ///< The solver's, in a fast batch.
  DeviceCondensedPath* device_condensed_ = nullptr;  ///< The solver's too.
};

}  // namespace

std::unique_ptr<LoopBatch> QpProgram::make_loops(Backend& backend, const SolverSettings& settings,
                                                 int loops) const {
  SolverSettings own = settings;
  // The splitting needs one penalty for all the columns.
  if (regulariser_ == Regulariser::projection) own.accuracy = Accuracy::exact;
  return std::make_unique<QpLoops>(backend, shared_as<QpProgram>(), own, loops);
}

// The splitting's arrays take less than the problems and solutions do. A condensed workspace is
// square in the rows that are kept, which are seldom more than the inputs' and one output's.
std::size_t QpProgram::device_bytes_per_loop() const {
  const std::size_t kept = input_rows_.size() + dimensions().horizon;
  return bytes_per_loop() / 2 +
         (condenses() ? sizeof(double) * kept * kept * CondensedLoops::spaces_each(dimensions())
                      : 0);
}

std::size_t QpProgram::bytes_per_loop() const {
  const Dimensions& d = dimensions();
  const Shape& shape = matrices_->shape();

  return sizeof(double) * (d.regions * (shape.problem_size() + d.slices * shape.solution_size()) +
                           LoopTuning::size(d) + LoopArrays::size(d));
}

}  // namespace deepcgs::detail
