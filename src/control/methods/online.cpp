// Loops that learn. Each has data of its own, and so a program and a batch of one, which it
// replaces as its data change.

#include <algorithm>
#include <utility>

#include "src/control/methods/online_slice.hpp"
#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

namespace {

class OnlineProgram final : public Program {
 public:
  OnlineProgram(const std::shared_ptr<const Bank>& bank, ControllerOptions options, Needs needs)
      : Program(bank, std::move(needs)), options_(std::move(options)), first_(program_on(bank)) {
    for (int slice = 0; slice < std::ssize(bank->slices); ++slice)
      judges_.emplace_back(*bank, slice, options_);
  }

  const ControllerOptions& options() const { return options_; }
  const std::shared_ptr<const Program>& first() const { return first_; }
  const WindowJudge& judge(int slice) const { return judges_[slice]; }
  std::shared_ptr<const Program> program_on(const std::shared_ptr<const Bank>& bank) const {
    ControllerOptions fixed = options_;
    fixed.online_columns = 0;
    return make_program(bank, fixed, needs());
  }

  std::unique_ptr<LoopBatch> make_loops(Backend& backend, const SolverSettings& settings,
                                        int loops) const override;
  std::unique_ptr<Planner> make_planner(Backend& backend,
                                        const SolverSettings& settings) const override {
    return first_->make_planner(backend, settings);
  }
  std::size_t bytes() const override { return first_->bytes(); }
  std::size_t bytes_per_loop() const override { return first_->bytes() + first_->bytes_per_loop(); }
  bool condenses() const override { return first_->condenses(); }

 private:
  ControllerOptions options_;
  std::shared_ptr<const Program> first_;
  std::vector<WindowJudge> judges_;
};

/// What one loop has seen since its program was made.
struct Experience {
  int age = 0;
  /// The latest rows, oldest first. Each ends in the slice that served the step that read it.
  Eigen::MatrixXd rows;
  std::vector<WindowList> fresh;  ///< By slice.
};

class LearningLoop {
 public:
  LearningLoop(Backend& backend, const OnlineProgram& online, const SolverSettings& settings)
      : backend_(&backend), online_(&online), settings_(settings) {}

  LoopBatch& batch() const { return *batch_; }
  void keep_predictions() { predicting_ = true; }

  void set_tuning(std::span<const double> tuning) {
    tuning_.assign(tuning.begin(), tuning.end());
    if (batch_)
      batch_->set_tunings(tuning_);
    else
      restart();
  }

  void restart() {
    seen_ = {0, {}, std::vector<WindowList>(online_->bank().slices.size())};
    batch_.reset();
    if (!tuning_.empty()) use(online_->first());
  }

  void step(const LoopPorts& ports) {
    if (++seen_.age >= online_->options().online_interval) learn();
    batch_->step(ports, 1);
    remember(ports);
  }

  /// The age; the rows, and each slice's held and fresh windows, as lists that begin with their
  /// length; and the batch's own memory.
  std::vector<double> memory() const {
    std::vector<double> all = {static_cast<double>(seen_.age)};
    const auto append = [&](const WindowList& matrices) {
      all.push_back(static_cast<double>(matrices.size()));
      for (const Eigen::MatrixXd& matrix : matrices)
        all.insert(all.end(), matrix.data(), matrix.data() + matrix.size());
    };
    append(WindowList(seen_.rows.size() > 0 ? 1 : 0, seen_.rows));
    for (std::size_t slice = 0; slice < seen_.fresh.size(); ++slice) {
      append(list_windows(program_->bank().slices[slice]));
      append(seen_.fresh[slice]);
    }
    const std::vector<double> own = batch_->memory();
    all.insert(all.end(), own.begin(), own.end());
    return all;
  }

  void recall(std::span<const double> memory) {
    const auto take = [&](double count) {
      if (!(count >= 0 && count <= static_cast<double>(memory.size())))
        throw InputError("the loop's state does not fit this controller");
      return std::exchange(memory, memory.subspan(static_cast<std::size_t>(count))).data();
    };
    const WindowSet& usual = online_->bank().slices.front();
    const auto matrices = [&](int columns) {
      WindowList list;
      for (const double count = *take(1); static_cast<double>(list.size()) < count;)
        list.emplace_back(Eigen::MatrixXd::Map(take(usual.depth * columns), usual.depth, columns));
      return list;
    };
    restart();
    const double age = *take(1);
    seen_.age = age > 0 ? static_cast<int>(std::min(age, 1e9)) : 0;
    for (const Eigen::MatrixXd& rows : matrices(usual.channels() + 1)) seen_.rows = rows;
    const auto bank = std::make_shared<Bank>(online_->bank());
    for (std::size_t slice = 0; slice < seen_.fresh.size(); ++slice) {
      if (const WindowList held = matrices(usual.channels()); !held.empty())
        bank->slices[slice] = join_windows(held, usual.inputs);
      seen_.fresh[slice] = matrices(usual.channels());
    }
    use(online_->program_on(bank));
    batch_->recall(memory);
  }

 private:
  void use(std::shared_ptr<const Program> program) {
    std::unique_ptr<LoopBatch> next = program->make_loops(*backend_, settings_, 1);
    if (predicting_) next->keep_predictions();
    next->set_tunings(tuning_);
    if (batch_) next->recall(batch_->memory());
    batch_ = std::move(next);
    program_ = std::move(program);
  }

  void remember(const LoopPorts& ports) {
    const Dimensions& d = online_->dimensions();
    const int depth = window_depth(online_->options());
    const int channels = d.inputs + d.outputs;
    Eigen::MatrixXd& rows = seen_.rows;
    if (rows.size() == 0) rows.setConstant(depth, channels + 1, kInfinity);
    rows.topRows(depth - 1) = rows.bottomRows(depth - 1).eval();
    const Offset last = d.t_ini - 1;
    const StepReport report = backend_->fetch(ports.reports, 1).front();
    const int served = report.region * d.slices + (d.slices > 1 ? report.trend : 0);
    rows.row(depth - 1) << Eigen::RowVectorXd::Map(
        backend_->fetch(ports.u_windows + last * d.inputs, d.inputs).data(), d.inputs),
        Eigen::RowVectorXd::Map(
            backend_->fetch(ports.y_windows + last * d.outputs, d.outputs).data(), d.outputs),
        report.scheduled ? served : kInfinity;
    const double slice = rows(last, channels);
    if (!rows.allFinite() || slice < 0 || slice >= static_cast<double>(seen_.fresh.size())) return;
    const auto regions = (rows.col(channels).array() / d.slices).floor();
    if (depth > d.t_ini + 1 && (regions != regions[last]).any()) return;
    if (online_->judge(static_cast<int>(slice)).is_exciting(rows.leftCols(channels)))
      seen_.fresh[static_cast<int>(slice)].emplace_back(rows.leftCols(channels));
  }

  void learn() {
    seen_.age = 0;
    std::shared_ptr<Bank> bank;
    for (int slice = 0; slice < std::ssize(seen_.fresh); ++slice) {
      if (seen_.fresh[slice].empty()) continue;
      if (!bank) bank = std::make_shared<Bank>(program_->bank());
      WindowList held = list_windows(bank->slices[slice]);
      online_->judge(slice).admit(std::exchange(seen_.fresh[slice], {}), held);
      bank->slices[slice] = join_windows(held, bank->d.inputs);
    }
    try {
      if (bank) use(online_->program_on(bank));
    } catch (
        const InputError&) {  // NOLINT(bugprone-empty-catch): the loop keeps the data that worked
    }
  }

  Backend* backend_;
  const OnlineProgram* online_;
  SolverSettings settings_;
  bool predicting_ = false;
  std::vector<double> tuning_;
  std::shared_ptr<const Program> program_;
  std::unique_ptr<LoopBatch> batch_;
  Experience seen_;
};

class OnlineLoops final : public LoopBatch {
 public:
  OnlineLoops(Backend& backend, std::shared_ptr<const OnlineProgram> online,
              const SolverSettings& settings, int loops)
      : backend_(&backend), online_(std::move(online)) {
    for (int loop = 0; loop < loops; ++loop) loops_.emplace_back(backend, *online_, settings);
  }

  void set_tunings(std::span<const double> tunings) override {
    const std::size_t size = LoopTuning::size(online_->dimensions());
    for (std::size_t loop = 0; loop < tunings.size() / size; ++loop)
      loops_[loop].set_tuning(tunings.subspan(loop * size, size));
  }
  void restart() override {
    for (LearningLoop& loop : loops_) loop.restart();
  }
  // Only a single loop is ever copied.
  std::vector<double> memory() const override { return loops_.front().memory(); }
  void recall(std::span<const double> memory) override { loops_.front().recall(memory); }
  void keep_predictions() override { loops_.front().keep_predictions(); }
  void read_plan(Eigen::MatrixXd& plan, Eigen::MatrixXd& prediction) override {
    loops_.front().batch().read_plan(plan, prediction);
  }

  void step(const LoopPorts& ports, int loops) override {
    const Dimensions& d = online_->dimensions();
    const std::vector<int> stopped = backend_->fetch(ports.stopped, loops);
    for (Offset loop = 0; loop < loops; ++loop) {
      if (stopped[loop] != 0) continue;
      LoopPorts own = ports;
      own.u_windows += loop * d.t_ini * d.inputs;
      own.y_windows += loop * d.t_ini * d.outputs;
      own.inputs += loop * d.inputs;
      own.reports += loop;
      own.stopped = nullptr;
      if (own.audits != nullptr) own.audits += loop;
      if (own.forecast_scales != nullptr) own.forecast_scales += loop * own.scale_stride;
      loops_[loop].step(own);
    }
  }

 private:
  Backend* backend_;
  std::shared_ptr<const OnlineProgram> online_;
  std::vector<LearningLoop> loops_;
};

std::unique_ptr<LoopBatch> OnlineProgram::make_loops(Backend& backend,
                                                     const SolverSettings& settings,
                                                     int loops) const {
  return std::make_unique<OnlineLoops>(backend, shared_as<OnlineProgram>(), settings, loops);
}

}  // namespace

std::shared_ptr<const Program> make_online_program(const std::shared_ptr<const Bank>& bank,
                                                   const ControllerOptions& options, Needs needs) {
  return std::make_shared<OnlineProgram>(bank, options, std::move(needs));
}

}  // namespace deepcgs::detail
