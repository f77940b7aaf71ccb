#include "src/sim/simulate.hpp"

#include <fmt/format.h>

#include <atomic>
#include <numeric>

#include "src/control/controller_state.hpp"
#include "src/control/labels.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/sim/builtin_plants.hpp"
#include "src/sim/experiment.hpp"
#include "src/sim/law_loops.hpp"
#include "src/sim/loop_audit.hpp"
#include "src/sim/loop_timer.hpp"

namespace deepcgs {
namespace {

std::vector<double> finite_list(const Values& values, std::size_t size, const char* name) {
  if (!values.matrix().allFinite()) throw InputError(fmt::format("{} must be finite", name));
  const Eigen::VectorXd list = detail::expand(values, static_cast<int>(size), name);
  return {list.begin(), list.end()};
}

void validate_run(const Plant& plant, int steps, const char* steps_name, double sample_time) {
  if (!plant.step_on_cpu) throw InputError("plant has no step function");
  if (steps < 1 || steps > 100'000'000)
    throw InputError(fmt::format("{} must be from 1 to 1e8", steps_name));
  if (!(sample_time > 0)) throw InputError("sample_time must be above 0");
  if (const std::string fault = detail::sample_time_fault(plant, sample_time); !fault.empty())
    throw InputError("sample_time " + fault);
}

/// The outputs of each loop after one sample with that input, and no noise.
std::vector<double> first_outputs(const Plant& plant, const detail::ScenarioTables& tables,
                                  const std::vector<double>& input,
                                  const std::vector<detail::LoopStart>& starts) {
  std::vector<double> x;
  std::vector<double> u;
  std::vector<double> parameters;
  for (const detail::LoopStart& start : starts) {
    std::ranges::copy(start.state, std::back_inserter(x));
    std::ranges::copy(start.parameters, std::back_inserter(parameters));
    std::ranges::copy(input, std::back_inserter(u));
    std::copy_n(tables.signal_values.begin(), plant.signal_names.size(), std::back_inserter(u));
  }
  std::vector<double> y(starts.size() * plant.output_names.size());
  const auto each = [&](const std::vector<double>& all) {
    return static_cast<int>(all.size() / starts.size());
  };
  std::shared_ptr<void> own_state;
  plant.step_on_cpu({static_cast<int>(starts.size()), each(x), each(u), each(y), each(parameters),
                     tables.sample_time, parameters.data(), u.data(), x.data(), y.data(), true,
                     &own_state, -1});
  return y;
}

/// Gives each loop the input nearest to zero within the bounds of the region that it starts in. If
/// the region depends on the outputs, they are found by a trial step with the smallest such input.
void start_at_rest(const detail::ControllerState& controller, const Plant& plant,
                   const detail::ScenarioTables& tables, std::vector<detail::LoopStart>& starts) {
  const detail::Bank& bank = *controller.bank;
  const detail::Dimensions& d = controller.program->dimensions();
  const detail::TuningLayout at(d);
  std::vector<std::vector<double>> resting(d.regions);
  for (int region = 0; region < d.regions; ++region) {
    const double* own = controller.loop_tuning().region(region);
    for (int c = 0; c < d.inputs; ++c)
      resting[region].push_back(std::clamp(0.0, own[at.u_min + c], own[at.u_max + c]));
  }
  const std::vector<double> least = std::ranges::min(resting, {}, [](const std::vector<double>& u) {
    return Eigen::VectorXd::Map(u.data(), std::ssize(u)).norm();
  });
  const auto is_output = [&](int source) { return source >= 0 && source < d.outputs; };
  const std::vector<double> y = std::ranges::count(resting, least) < d.regions &&
                                        std::ranges::any_of(bank.signal_sources, is_output)
                                    ? first_outputs(plant, tables, least, starts)
                                    : std::vector<double>(starts.size() * d.outputs);
  detail::ControllerModel one_row = bank.model();
  one_row.d.t_ini = 1;
  for (std::size_t loop = 0; loop < starts.size(); ++loop) {
    starts[loop].input = resting[detail::locate(one_row.cells, [&](int k) {
      return detail::scheduling_signal(one_row, least.data(), &y[loop * d.outputs],
                                       tables.signal_values.data(), k);
    })];
  }
}

void warn(const Scenario& scenario, const std::string& warning) {
  if (scenario.on_warning) return scenario.on_warning(warning);
  fmt::print(stderr, "deepcgs: {}\n", warning);
}

void check_clock(const Schedule& schedule, const Scenario& scenario) {
  const bool timed =
      (schedule.regions.size() > 1 && schedule.blend_time > 0) || schedule.trend_output;
  if (!timed || std::abs(schedule.sample_time / scenario.sample_time - 1) < 1e-9) return;
  warn(scenario,
       fmt::format(
           "the plant advances by {:g} s a step, but the schedule's sample_time is {:g} s, so its "
           "blend_time, reverse_dwell and trend are not in the plant's seconds; give both the same "
           "sample_time",
           scenario.sample_time, schedule.sample_time));
}

/// Returns loop k's instruments. `given` has a list for each loop, one list for all, or none.
template <class Instrument>
std::vector<Instrument> instruments_of(const std::vector<std::vector<Instrument>>& given,
                                       std::size_t k, std::size_t loops, std::size_t channels,
                                       const char* name) {
  if (given.empty()) return {};
  if ((given.size() != 1 && given.size() != loops) || given[k % given.size()].size() != channels) {
    throw InputError(
        fmt::format("{} must have one list of {}, or one such list for each of the {} loops", name,
                    channels, loops));
  }
  return given[k % given.size()];
}

std::vector<detail::LoopStart> starts_of(const Scenario& scenario, const detail::Dimensions& d,
                                         const Plant& plant, const std::vector<double>& tuning) {
  const auto loops = static_cast<int>(scenario.initial_state.rows());
  const std::size_t states = plant.state_names.size();
  if (loops == 0 || scenario.initial_state.cols() != static_cast<Eigen::Index>(states)) {
    throw InputError(
        fmt::format("initial_state must have a row of {} states for each loop", states));
  }
  for (const auto& [name, rows] : {std::pair{"initial_input", scenario.initial_input.rows()},
                                   {"parameters", scenario.parameters.rows()}}) {
    if (rows > 1 && rows != loops)
      throw InputError(
          fmt::format("{} must have one row, or one for each of the {} loops", name, loops));
  }
  if (!scenario.references.empty() && std::ssize(scenario.references) != loops)
    throw InputError(
        fmt::format("there are {} references, but {} loops", scenario.references.size(), loops));
  const auto count = static_cast<int>(plant.parameters.size());
  const std::vector<double> parameters =
      detail::tabulate(scenario.parameters, loops, count, "parameters");
  const std::vector<double> inputs =
      detail::tabulate(scenario.initial_input, loops, d.inputs, "initial_input");
  detail::LoopStart start(plant, tuning);
  start.sensor_noise = finite_list(scenario.sensor_noise, d.outputs, "sensor_noise");
  start.process_noise = finite_list(scenario.process_noise, states, "process_noise");
  start.record = true;
  std::vector<detail::LoopStart> starts(loops, start);
  for (detail::Offset k = 0; k < loops; ++k) {
    std::ranges::copy(scenario.initial_state.row(k), starts[k].state.begin());
    std::copy_n(&inputs[k * d.inputs], d.inputs, starts[k].input.begin());
    starts[k].random = {scenario.seed, static_cast<std::uint32_t>(scenario.first_loop + k)};
    if (!scenario.references.empty()) starts[k].reference = &scenario.references[k];
    starts[k].sensors = instruments_of(scenario.sensors, k, loops, d.outputs, "sensors");
    starts[k].actuators = instruments_of(scenario.actuators, k, loops, d.inputs, "actuators");
    if (const auto fault = detail::instrument_fault(plant, scenario.sample_time, starts[k].sensors,
                                                    starts[k].actuators))
      throw InputError(fmt::format("{} of loop {} {}", fault->dotted(), k, fault->problem));
    if (scenario.parameters.size() == 0) continue;
    std::copy_n(&parameters[k * count], count, starts[k].parameters.begin());
    if (const auto fault = detail::parameter_fault(plant, starts[k].parameters))
      throw InputError(
          fmt::format("the parameter {} of loop {} {}", fault->name, k, fault->problem));
  }
  return starts;
}

Trajectory summary_of(const detail::LoopOutcome& outcome) {
  const detail::LoopMetrics& metrics = outcome.metrics;
  return {outcome.status,
          {},
          {},
          {},
          outcome.rmse,
          metrics.input_energy,
          metrics.unsolved_steps,
          metrics.exact_steps(),
          metrics.audit_error < 0 ? std::nullopt : std::optional(metrics.audit_error),
          metrics.mismatch_steps};
}

detail::TrajectoryPart part_of(int loop, int step, std::span<const double> rows,
                               const detail::Dimensions& d, int states) {
  const int width = d.inputs + d.outputs + detail::kTraceFields + states;
  const auto block = [&](int first, int height) {
    return detail::TrajectoryPart::Columns(rows.data() + first, height, std::ssize(rows) / width,
                                           Eigen::OuterStride(width));
  };
  return {loop,
          step,
          block(0, d.inputs),
          block(d.inputs, d.outputs),
          block(d.inputs + d.outputs + detail::kTraceRegion, 1),
          block(width - states, states)};
}

/// Simulates the loops and collects their rows. The matrices grow by doubling, since a loop may end
/// long before the scenario does.
template <class Deciding>
std::vector<Trajectory> with_rows(const Plant& plant, const Deciding& controller,
                                  const Scenario& scenario) {
  std::vector<Trajectory> rows(scenario.initial_state.rows());
  std::vector<Eigen::Index> steps(rows.size());
  const auto resize = [&](Trajectory& own, Eigen::Index height) {
    own.u.conservativeResize(height, std::ssize(plant.input_names));
    own.y.conservativeResize(height, std::ssize(plant.output_names));
    own.region.conservativeResize(height);
    own.x.conservativeResize(height, scenario.keep_states ? std::ssize(plant.state_names) : 0);
  };
  const auto add = [&](const detail::TrajectoryPart& part) {
    Trajectory& own = rows[part.loop];
    const Eigen::Index count = part.u.cols();
    const Eigen::Index end = steps[part.loop] = part.first_step + count;
    if (own.u.rows() < end) resize(own, std::min<Eigen::Index>(2 * end, scenario.steps));
    own.u.middleRows(part.first_step, count) = part.u.transpose();
    own.y.middleRows(part.first_step, count) = part.y.transpose();
    own.region.segment(part.first_step, count) = part.region.transpose().cast<int>();
    own.x.middleRows(part.first_step, count) = part.x.transpose();
  };
  std::vector<Trajectory> trajectories = detail::simulate_into(plant, controller, scenario, add);
  for (std::size_t k = 0; k < rows.size(); ++k) {
    resize(rows[k], steps[k]);
    trajectories[k].u = std::move(rows[k].u);
    trajectories[k].y = std::move(rows[k].y);
    trajectories[k].region = std::move(rows[k].region);
    trajectories[k].x = std::move(rows[k].x);
  }
  return trajectories;
}

/// The objects with which one thread runs its groups of loops.
struct LoopWorker {
  std::unique_ptr<detail::Backend> own_backend;
  std::optional<detail::ClosedLoops> loops;
  std::optional<detail::LoopAudit> audit;
};

/// Runs the loops in groups of `group`, on `threads` threads. Only the caller's thread reports
/// progress.
std::vector<Trajectory> run_in_groups(int threads, int group,
                                      const std::function<void(LoopWorker&)>& prepare,
                                      std::span<const detail::LoopStart> starts,
                                      const detail::Dimensions& d, const Scenario& scenario,
                                      const detail::PartSink& sink) {
  struct Stopped {};
  const auto count = static_cast<int>(starts.size());
  const int states = scenario.keep_states ? static_cast<int>(starts.front().state.size()) : 0;
  std::vector<Trajectory> trajectories(count);
  std::vector<LoopWorker> workers(threads);
  std::atomic<std::int64_t> loop_steps = 0;
  std::atomic<bool> failed = false;
  const auto run_group = [&](int thread, int first) {
    LoopWorker& worker = workers[thread];
    if (!worker.loops) prepare(worker);
    const auto own = starts.subspan(first, std::min(group, count - first));
    const auto observe = [&](double /*seconds*/) {
      if (failed) throw Stopped{};
      const auto done = static_cast<double>(loop_steps += std::ssize(own));
      if (thread == 0 && scenario.on_progress) scenario.on_progress(done / count / scenario.steps);
    };
    std::vector<detail::LoopOutcome> outcomes =
        worker.loops->run(own, observe, [&](int loop, int step, std::span<const double> rows) {
          sink(part_of(first + loop, step, rows, d, states));
        });
    std::vector<std::int64_t> numbers(own.size());
    std::iota(numbers.begin(), numbers.end(), std::int64_t{scenario.first_loop} + first);
    if (worker.audit) (*worker.audit)(own, numbers, outcomes, {});
    for (const detail::LoopOutcome& outcome : outcomes) trajectories[first++] = summary_of(outcome);
  };
  detail::ThreadPool(threads).run((count + group - 1) / group, [&](int thread, int index) {
    try {
      run_group(thread, index * group);
    } catch (const Stopped&) {
      return;  // The other thread's exception is the one to report.
    } catch (...) {
      failed = true;
      throw;
    }
  });
  if (threads > 1 && scenario.on_progress) scenario.on_progress(1);
  const auto is_far_off = [](const Trajectory& own) {
    return own.audit_error > detail::kLargeAuditError;
  };
  if (std::ranges::any_of(trajectories, is_far_off)) warn(scenario, detail::large_audit_warning());
  return trajectories;
}

/// Whether the plant's batch may be split. A user's step function may rely on seeing all the loops.
bool is_divisible(const Plant& plant) {
  return plant.step_on_cpu.target<detail::EachPlant>() != nullptr ||
         detail::equations_of(plant) != nullptr;
}

}  // namespace

std::vector<Trajectory> detail::simulate_into(const Plant& plant, const Controller& controller,
                                              const Scenario& scenario, const PartSink& sink) {
  const ControllerState& state = ControllerState::of(controller);
  const Dimensions& d = state.program->dimensions();
  validate_run(plant, scenario.steps, "steps", scenario.sample_time);
  if (std::ssize(plant.input_names) != d.inputs || std::ssize(plant.output_names) != d.outputs) {
    throw InputError(
        fmt::format("the plant has {} inputs and {} outputs, but the controller has {} and {}",
                    plant.input_names.size(), plant.output_names.size(), d.inputs, d.outputs));
  }
  if (const std::optional<LabelMismatch> mismatch =
          label_mismatch(state.labels, plant, scenario.sample_time))
    warn(scenario, mismatch->problem);
  else
    check_clock(state.schedule, scenario);
  if (const std::string doubt = signal_mismatch(state.labels, state.schedule, plant);
      !doubt.empty())
    warn(scenario, doubt);
  std::vector<LoopStart> starts = starts_of(scenario, d, plant, state.flat_tuning);
  const auto count = static_cast<int>(starts.size());
  // The metrics cover the outputs that some region weighs.
  const auto tables = std::make_shared<const ScenarioTables>(
      scenario, d, state.program->required().tracked, plant.signal_names.size());
  if (scenario.initial_input.size() == 0) start_at_rest(state, plant, *tables, starts);
  const auto workload = [&] {
    Workload work = workload_of({state.program, state.options.solver, plant, tables,
                                 [&](int k) { return starts[k]; }, 1, count},
                                count, scenario.steps);
    work.least = plant.step_on_cuda ? work.least * state.backend->capabilities().threads : count;
    return work;
  };
  const std::unique_ptr<Backend> gpu =
      count > 1 ? gpu_if_faster(*state.backend, workload, state.options.solver) : nullptr;
  Backend& backend = gpu ? *gpu : *state.backend;
  const SolverSettings& settings = state.options.solver;
  int threads = 1;
  int group = count;
  if (!backend.capabilities().host_memory) {
    group = ClosedLoops::loops_that_fit(backend, *state.program, count);
  } else if (is_divisible(plant)) {
    threads = std::min(backend.capabilities().threads, count);
    group = std::min(settings.accuracy == Accuracy::fast ? kFastLoopsInStep : plant.study_batch,
                     (count + threads - 1) / threads);
  }
  const auto prepare = [&](LoopWorker& worker) {
    if (threads > 1) worker.own_backend = make_cpu_backend(1);
    Backend& own = threads > 1 ? *worker.own_backend : backend;
    worker.loops.emplace(own, state.program, settings, plant, tables, group);
    worker.audit.emplace(LoopAudit{own, state.program, settings, plant, tables,
                                   !plant.step_on_cuda && !is_divisible(plant)});
  };
  return run_in_groups(threads, group, prepare, starts, d, scenario, sink);
}

std::vector<Trajectory> detail::simulate_into(const Plant& plant, const ControlLaw& law,
                                              const Scenario& scenario, const PartSink& sink) {
  validate_run(plant, scenario.steps, "steps", scenario.sample_time);
  if (!law.step) throw InputError("the control law has no step function");
  if (law.warm_up < 1 || law.warm_up > 10000) throw InputError("warm_up must be from 1 to 10000");
  const Dimensions d{static_cast<int>(plant.input_names.size()),
                     static_cast<int>(plant.output_names.size()), law.warm_up, 1};
  const std::vector<int> tracked = law.tracked.empty()
                                       ? std::vector<int>(d.outputs, 1)
                                       : flags_of(law.tracked, d.outputs, "tracked has", "outputs");
  const std::vector<LoopStart> starts = starts_of(scenario, d, plant, {});
  if (!scenario.references.empty())
    throw InputError("a control law takes one reference for all the loops");
  const auto count = static_cast<int>(starts.size());
  const auto prepare = [&](LoopWorker& worker) {
    worker.own_backend = make_cpu_backend(1);
    worker.loops.emplace(
        *worker.own_backend,
        std::make_unique<LawLoops>(copies_of({std::ref(law.step)}), LawSetup{}, d,
                                   std::vector<int>(d.inputs)),
        d, std::vector<int>(d.inputs), plant,
        std::make_shared<ScenarioTables>(scenario, d, tracked, plant.signal_names.size()), count);
  };
  return run_in_groups(1, count, prepare, starts, d, scenario, sink);
}

std::vector<Trajectory> simulate(const Plant& plant, const Controller& controller,
                                 const Scenario& scenario) {
  return with_rows(plant, controller, scenario);
}

std::vector<Trajectory> simulate(const Plant& plant, const ControlLaw& law,
                                 const Scenario& scenario) {
  return with_rows(plant, law, scenario);
}

LawMaker copies_of(const ControlLaw& law) {
  if (!law.step) throw InputError("the control law has no step function");
  return [step = law.step](const LawSetup& /*setup*/) {
    return
        [step](const LawInputs& now) { return step(now.u, now.y, now.preview.row(0).transpose()); };
  };
}

Record record(const Plant& plant, const Excite& experiment) {
  validate_run(plant, experiment.samples, "samples", experiment.sample_time);
  if (experiment.hold < 1) throw InputError("hold must be at least 1");
  const std::vector<double> signals =
      finite_list(experiment.signals, plant.signal_names.size(), "signals");
  const std::vector<double> noise =
      finite_list(experiment.sensor_noise, plant.output_names.size(), "sensor_noise");
  std::vector<Record> records = {detail::run_experiment(
      plant, {experiment.samples,
              experiment.hold,
              experiment.sample_time,
              finite_list(experiment.initial_state, plant.state_names.size(), "initial_state"),
              signals,
              finite_list(experiment.u_min, plant.input_names.size(), "u_min"),
              finite_list(experiment.u_max, plant.input_names.size(), "u_max"),
              {experiment.seed, 0}})};
  detail::add_output_noise(records, noise, {experiment.seed, 0}, detail::Stream::record_noise);
  Record result = std::move(records.front());
  result.signals =
      Eigen::RowVectorXd::Map(signals.data(), std::ssize(signals)).replicate(experiment.samples, 1);
  return result;
}

}  // namespace deepcgs
