// Loops that update their data online. Each loop has its own data, and so its own program and a
// batch of one loop. It replaces both when its data change.

#include <algorithm>
#include <utility>

#include "src/control/methods/online_slice.hpp"
#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

namespace {

class OnlineProgram final : public Program {
 public:
  OnlineProgram(const std::shared_ptr<const Bank>& bank, ControllerOptions options,
                RequiredRows required)
      : Program(bank, std::move(required)), options_(std::move(options)), first_(program_on(bank)) {
    for (int slice = 0; slice < std::ssize(bank->slices); ++slice)
      selectors_.emplace_back(*bank, slice, options_);
  }

  std::shared_ptr<const Program> program_on(const std::shared_ptr<const Bank>& bank) const {
    ControllerOptions fixed = options_;
    fixed.online_columns = 0;
    return make_program(bank, fixed, required());
  }

  std::unique_ptr<ControllerLoops> make_loops(Backend& backend, const SolverSettings& settings,
                                              int loops, bool predicting) const override;
  std::unique_ptr<Planner> make_planner(Backend& backend,
                                        const SolverSettings& settings) const override {
    return first_->make_planner(backend, settings);
  }
  std::optional<StandardQp> standard_qp(const PosedQuery& query) const override {
    return first_->standard_qp(query);
  }
  std::size_t bytes() const override { return first_->bytes(); }
  std::size_t bytes_per_loop() const override { return first_->bytes() + first_->bytes_per_loop(); }
  bool condenses() const override { return first_->condenses(); }

 private:
  friend class LearningLoop;
  ControllerOptions options_;
  std::shared_ptr<const Program> first_;
  std::vector<WindowSelector> selectors_;
};

class LearningLoop {
 public:
  LearningLoop(Backend& backend, const OnlineProgram& online, const SolverSettings& settings,
               bool predicting)
      : backend_(&backend), online_(&online), settings_(settings), predicting_(predicting) {}

  ControllerLoops& batch() const { return *batch_; }

  void set_tuning(std::span<const double> tuning) {
    tuning_.assign(tuning.begin(), tuning.end());
    if (batch_)
      batch_->set_tunings(tuning_, {});
    else
      restart();
  }

  void restart() {
    age_ = 0;
    fresh_.assign(online_->bank().slices.size(), {});
    batch_.reset();
    if (!tuning_.empty()) use(online_->first_);
  }

  void step(const LoopPorts& ports) {
    if (ports.step >= 0 && ++age_ >= online_->options_.online_interval) learn();
    batch_->step(ports, 1);
    offer_window();
  }

  /// Each list of windows is saved as its matrices end to end, column after column.
  void save(SavedLoop& saved) const {
    const auto add = [&](const std::string& name, const WindowList& windows) {
      for (const Eigen::MatrixXd& window : windows)
        saved[name].insert(saved[name].end(), window.data(), window.data() + window.size());
    };
    saved["age"] = {static_cast<double>(age_)};
    for (std::size_t slice = 0; slice < fresh_.size(); ++slice) {
      add("held_" + std::to_string(slice), list_windows(program_->bank().slices[slice]));
      add("fresh_" + std::to_string(slice), fresh_[slice]);
    }
  }

  void restore(const SavedLoop& saved) {
    const WindowSet& usual = online_->bank().slices.front();
    const auto windows = [&](const std::string& name) {
      WindowList list;
      const Offset size = Offset{usual.depth} * usual.channels();
      const std::span<const double> all = saved_part(saved, name, size, true);
      for (Offset first = 0; first < std::ssize(all); first += size)
        list.emplace_back(Eigen::MatrixXd::Map(&all[first], usual.depth, usual.channels()));
      return list;
    };
    restart();
    for (const double age : saved_part(saved, "age", 1))
      age_ = age > 0 ? static_cast<int>(std::min(age, 1e9)) : 0;
    const auto bank = std::make_shared<Bank>(online_->bank());
    for (std::size_t slice = 0; slice < fresh_.size(); ++slice) {
      if (const WindowList held = windows("held_" + std::to_string(slice)); !held.empty())
        bank->slices[slice] = join_windows(held, usual.inputs);
      fresh_[slice] = windows("fresh_" + std::to_string(slice));
    }
    use(online_->program_on(bank));
  }

 private:
  void use(std::shared_ptr<const Program> program) {
    std::unique_ptr<ControllerLoops> next =
        program->make_loops(*backend_, settings_, 1, predicting_);
    next->set_tunings(tuning_, {});
    if (batch_) next->states().write(batch_->states().to_vector());
    batch_ = std::move(next);
    program_ = std::move(program);
  }

  /// Offers the loop's history as a new data window. The window goes to the slice that served the
  /// step at the end of the window's past part.
  void offer_window() {
    const Dimensions& d = online_->dimensions();
    std::vector<double> copy = batch_->states().to_vector();
    const LoopState state(copy.data(), d);
    const auto served = Eigen::ArrayXd::Map(state.served, d.history());
    const auto regions = (served / d.slices).floor();
    const auto slice = static_cast<int>(served[d.t_ini - 1]);
    if ((served < 0).any() || state.scalars.spoilt > 0 ||
        (d.earlier_rows > 1 && (regions != regions[d.t_ini - 1]).any()))
      return;
    Eigen::MatrixXd window(d.history(), d.inputs + d.outputs);
    window << Eigen::MatrixXd::Map(state.u, d.inputs, d.history()).transpose(),
        Eigen::MatrixXd::Map(state.y, d.outputs, d.history()).transpose();
    if (window.allFinite() && online_->selectors_[slice].is_exciting(window))
      fresh_[slice].push_back(std::move(window));
  }

  void learn() {
    age_ = 0;
    std::shared_ptr<Bank> bank;
    for (int slice = 0; slice < std::ssize(fresh_); ++slice) {
      if (fresh_[slice].empty()) continue;
      if (!bank) bank = std::make_shared<Bank>(program_->bank());
      WindowList held = list_windows(bank->slices[slice]);
      online_->selectors_[slice].admit(std::exchange(fresh_[slice], {}), held);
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
  bool predicting_;
  std::vector<double> tuning_;
  std::shared_ptr<const Program> program_;
  std::unique_ptr<ControllerLoops> batch_;
  int age_ = 0;  ///< The steps since the program was last made.
  /// The windows offered to each slice since the program was made.
  std::vector<WindowList> fresh_;
};

class OnlineLoops final : public ControllerLoops {
 public:
  OnlineLoops(Backend& backend, std::shared_ptr<const OnlineProgram> online,
              const SolverSettings& settings, int loops, bool predicting)
      : backend_(&backend), online_(std::move(online)) {
    for (int loop = 0; loop < loops; ++loop)
      loops_.emplace_back(backend, *online_, settings, predicting);
  }

  void set_tunings(std::span<const double> tunings, std::span<const int> /*banks*/) override {
    const std::size_t size = LoopTuning::size(online_->dimensions());
    for (std::size_t loop = 0; loop < tunings.size() / size; ++loop)
      loops_[loop].set_tuning(tunings.subspan(loop * size, size));
  }
  void restart() override {
    for (LearningLoop& loop : loops_) loop.restart();
  }
  const Buffer<double>& states() const override { return loops_.front().batch().states(); }
  Eigen::MatrixXd read_prediction() override { return loops_.front().batch().read_prediction(); }
  void save_data(SavedLoop& saved) const override { loops_.front().save(saved); }
  void restore_data(const SavedLoop& saved) override { loops_.front().restore(saved); }

  void step(const LoopPorts& ports, int loops) override {
    const Dimensions& d = online_->dimensions();
    const std::vector<int> stopped = backend_->fetch(ports.stopped, loops);
    for (Offset loop = 0; loop < loops; ++loop) {
      if (stopped[loop] != 0) continue;
      LoopPorts own = ports;
      own.u += loop * d.inputs;
      own.y += loop * d.outputs;
      own.reports += loop;
      own.reference += loop * own.reference_stride;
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

std::unique_ptr<ControllerLoops> OnlineProgram::make_loops(Backend& backend,
                                                           const SolverSettings& settings,
                                                           int loops, bool predicting) const {
  return std::make_unique<OnlineLoops>(backend, shared_as<OnlineProgram>(), settings, loops,
                                       predicting);
}

}  // namespace

const ProgramMaker kMakeOnlineProgram = make_as<OnlineProgram>;

}  // namespace deepcgs::detail
