#include "src/sim/closed_loops.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "kernels/base/interrupt.hpp"
#include "kernels/base/processor_timer.hpp"
#include "src/backend/task.hpp"
#include "src/sim/equations/compiled.hpp"
#include "src/sim/metric_program.hpp"

namespace deepcgs::detail {
namespace {

/// The number of steps between read-backs of the traces. Read-backs this rare cost a GPU almost no
/// time, and the rows take a few kB for each loop.
constexpr int kTraceRows = 256;
/// A read-back causes no wait on a CPU, so a large batch there buffers only about this many rows in
/// total.
constexpr int kTraceRowsOnHost = 1 << 13;

/// An audit compares a fast step with the exact one. Audits fall on one step in kAuditPeriod, so
/// that a GPU solves them as a batch. The period is prime, so that it is unlikely to match a period
/// of the scenario. The loops take turns, in an order that the seed sets. Each loop is thus audited
/// once in 185 steps, which takes about a tenth of its time on a CPU.
constexpr int kAuditPeriod = 37;
constexpr int kAuditTurns = 5;

/// The divergence threshold is at least this multiple of the largest output in the data. This
/// matters when the units are so small that normal outputs come near kDivergence.
constexpr double kDivergenceBeyondData = 1e6;

constexpr int kNoEnd = std::numeric_limits<int>::max();

template <class... Members>
std::vector<double> gather(std::span<const LoopStart> starts, Members... members) {
  std::vector<double> flat;
  for (const LoopStart& start : starts)
    (flat.insert(flat.end(), (start.*members).begin(), (start.*members).end()), ...);
  return flat;
}

}  // namespace

ClosedLoops::ClosedLoops(Backend& backend, const std::shared_ptr<const Program>& program,
                         const SolverSettings& settings, Plant plant,
                         std::shared_ptr<const ScenarioTables> tables, int capacity)
    : ClosedLoops(backend, program->make_loops(backend, settings, capacity, false),
                  program->dimensions(), program->bank().measured, std::move(plant),
                  std::move(tables), capacity) {
  const ChannelScales& scales = program->bank().scales;
  const double largest =
      scales.low.cwiseAbs().cwiseMax(scales.high.cwiseAbs()).tail(view_.d.outputs).maxCoeff();
  view_.divergence = std::max(kDivergence, kDivergenceBeyondData * largest);
}

ClosedLoops::ClosedLoops(Backend& backend, std::unique_ptr<LoopBatch> controllers,
                         const Dimensions& d, const std::vector<int>& measured, Plant plant,
                         std::shared_ptr<const ScenarioTables> tables, int capacity)
    : backend_(&backend),
      plant_(std::move(plant)),
      plain_step_(plant_.step_on_cpu),
      tables_(std::move(tables)),
      capacity_(capacity),
      controllers_(std::move(controllers)) {
  SimulationView& view = view_;
  view.d = d;
  view.states = static_cast<int>(plant_.state_names.size());
  view.signals = tables_->signals;
  view.plant_signals = static_cast<int>(plant_.signal_names.size());
  view.sample_time = tables_->sample_time;
  view.trace_rows = std::min(kTraceRows, tables_->steps);
  if (backend.capabilities().host_memory)
    view.trace_rows = std::clamp(kTraceRowsOnHost / capacity, 1, view.trace_rows);
  view.traced_states = tables_->keep_states ? view.states : 0;
  view.reference_stride = tables_->own_references ? std::ssize(tables_->reference) : 0;
  const auto upload = [&]<class T>(const std::vector<T>& values) {
    return reinterpret_cast<T*>(
        constants_.emplace_back(backend, std::as_bytes(std::span(values))).data());
  };
  const auto each_loop = [&]<class T>(Buffer<T>& buffer, std::size_t size) {
    return (buffer = Buffer<T>(backend, size * capacity)).data();
  };
  view.tracked = upload(tables_->tracked);
  view.measured = upload(measured);
  view.reference = tables_->own_references ? each_loop(references_, view.reference_stride)
                                           : upload(tables_->reference);
  view.disturbance = upload(tables_->disturbance);
  view.signal_values = upload(tables_->signal_values);
  view.randoms = each_loop(randoms_, 1);
  view.conditions = each_loop(conditions_, view.condition_count());
  each_loop(parameters_, plant_.parameters.size());
  view.x = each_loop(x_, view.states);
  view.y = each_loop(y_, view.d.outputs);
  view.inputs = each_loop(inputs_, view.d.inputs);
  view.applied = each_loop(applied_, view.d.inputs + view.plant_signals);
  view.measurements = each_loop(measurements_, view.d.outputs);
  view.reports = each_loop(reports_, 1);
  view.metrics = each_loop(metrics_, 1);
  view.input_changes = each_loop(input_changes_, view.d.inputs);
  view.endings = each_loop(endings_, 1 + Offset{d.regions} * d.slices);
  view.slice_steps = view.endings + capacity;
  each_loop(audits_, kAuditTurns);
  each_loop(clocks_, 2);
  each_loop(masks_, 2);
  each_loop(kept_states_, view.states);
  view.trace_slots = each_loop(trace_slots_, 1);
  view.traces = each_loop(traces_, Offset{view.trace_rows} * view.trace_width());
  if (!tables_->metrics) return;
  const MetricProgram& own = *tables_->metrics;
  each_loop(watched_, own.watched());
  metric_slots_ = {backend, own.blank_slots(capacity)};
  const std::vector<Reading> readings = own.readings(view, plant_batch(capacity));
  view.user_metrics = {upload(own.listing().instructions),
                       static_cast<int>(own.listing().instructions.size()),
                       upload(readings),
                       static_cast<int>(readings.size()),
                       own.listing().slots,
                       metric_slots_.data()};
}

std::size_t ClosedLoops::bytes_per_loop(const Program& program) {
  const Dimensions& d = program.dimensions();
  return program.bytes_per_loop() +
         sizeof(double) * kTraceRows * (d.inputs + d.outputs + kTraceFields);
}

int ClosedLoops::loops_that_fit(const Backend& backend, const Program& program, int count) {
  if (backend.capabilities().host_memory)
    return items_that_fit(backend, bytes_per_loop(program), count);
  return items_that_fit(backend, bytes_per_loop(program) + program.device_bytes_per_loop(), count);
}

void ClosedLoops::load_plants(std::span<const LoopStart> starts) {
  const std::vector<double> parameters = gather(starts, &LoopStart::parameters);
  parameters_.write(parameters);
  x_.write(gather(starts, &LoopStart::state));
  if (view_.instruments.integrated) plant_.step_on_cpu = plain_step_;
  instruments_ = {*backend_, view_.d, view_.sample_time, view_.d.t_ini + tables_->steps, starts};
  view_.instruments = instruments_.view();
  const bool on_host = backend_->capabilities().host_memory;
  if (instruments_.has_dynamics() && (on_host || plant_.step_on_cuda))
    view_.instruments.integrated = follow_courses(plant_, view_.instruments.courses);
  if (const CompiledEquations* equations = equations_of(plant_);
      equations != nullptr && plant_.step_on_cuda && !on_host) {
    equations->require_sizes(plant_batch(capacity_));
    equations_.emplace(*backend_, *equations, capacity_, parameters, view_.sample_time, plant_);
  }
}

void ClosedLoops::load_noise(std::span<const LoopStart> starts) {
  std::vector<Random> randoms;
  std::vector<NoiseMove> moves;
  for (const LoopStart& start : starts) {
    randoms.push_back(start.random);
    std::copy_n(start.random.moves, start.random.move_count, std::back_inserter(moves));
  }
  if (!moves.empty()) noise_moves_ = {*backend_, moves};
  for (const NoiseMove* next = noise_moves_.data(); Random & random : randoms)
    random.moves = std::exchange(next, next + random.move_count);
  randoms_.write(randoms);
}

void ClosedLoops::load(std::span<const LoopStart> starts) {
  std::vector<int> banks;
  std::vector<int> slots;
  std::vector<int> endings;
  std::vector<double> held;
  host_audits_.assign(audits_.size(), 0);
  int recorded = 0;
  for (const LoopStart& start : starts) {
    const auto turn =
        static_cast<std::size_t>(kAuditTurns * start.random.uniform(Stream::audit, 0, 0));
    host_audits_[turn * capacity_ + slots.size()] = 1;
    if (tables_->own_references) {
      references_.write(
          tabulate(*start.reference, static_cast<int>(view_.reference_stride / view_.d.outputs),
                   view_.d.outputs, "reference"),
          banks.size() * view_.reference_stride);
    }
    banks.push_back(start.bank);
    slots.push_back(start.record ? recorded++ : -1);
    endings.push_back(start.idle ? kPlanExhausted : kRunning);
    held.insert(held.end(), start.input.begin(), start.input.end());
    std::copy_n(tables_->signal_values.begin(), view_.plant_signals, std::back_inserter(held));
  }
  controllers_->restart();
  controllers_->set_tunings(gather(starts, &LoopStart::tuning), banks);
  load_plants(starts);
  inputs_.write(gather(starts, &LoopStart::input));
  conditions_.write(gather(starts, &LoopStart::sensor_noise, &LoopStart::process_noise,
                           &LoopStart::disturbance_scale, &LoopStart::disturbance_offset));
  audits_.write(host_audits_);
  load_noise(starts);
  if (tables_->metrics) metric_slots_.write(tables_->metrics->blank_slots(capacity_));
  trace_slots_.write(slots);
  metrics_.clear();
  input_changes_.clear();
  endings.resize(endings_.size());
  endings_.write(endings);
  applied_.write(held);
}

Offset ClosedLoops::audit_turn(int step) const {
  if (step % kAuditPeriod != kAuditPeriod / 2) return -1;
  return Offset{step / kAuditPeriod % kAuditTurns} * capacity_;
}

LoopPorts ClosedLoops::ports_at(int step) const {
  return {.u = view_.inputs,
          .y = view_.measurements,
          .reports = view_.reports,
          .reference = view_.reference,
          .signals = view_.signal_values,
          .forecast = tables_->forecast ? view_.disturbance : nullptr,
          .signal_stride = view_.signals,
          .preview = tables_->preview > 0 ? tables_->preview : kWholePreview,
          .step = step,
          .stopped = view_.endings,
          .audits = audit_turn(step) < 0 ? nullptr : audits_.data() + audit_turn(step),
          .forecast_scales = view_.conditions + view_.d.outputs + view_.states,
          .scale_stride = view_.condition_count(),
          .reference_stride = view_.reference_stride};
}

PlantBatch ClosedLoops::plant_batch(int count) const {
  return {.count = count,
          .states = view_.states,
          .inputs = view_.d.inputs + view_.plant_signals,
          .outputs = view_.d.outputs,
          .parameters = static_cast<int>(plant_.parameters.size()),
          .sample_time = view_.sample_time,
          .parameter_values = parameters_.data(),
          .u = applied_.data(),
          .x = x_.data(),
          .y = y_.data(),
          .step = view_.step,
          .endings = view_.endings,
          .watched = watched_.data()};
}

double ClosedLoops::cold_fraction() const {
  // Condensed steps never start cold, and reading the metrics would make the host wait for the GPU.
  if (running_ahead_) return 0;
  double cold = 0;
  double steps = 0;
  for (const LoopMetrics& metrics : metrics_.to_vector()) {
    cold += metrics.cold_steps;
    steps += metrics.steps;
  }
  return cold / std::max(steps, 1.0);
}

void ClosedLoops::advance_plants(int step, int count) {
  view_.step = step;
  backend_->launch({Actuate{view_}}, count);
  PlantBatch batch = plant_batch(count);
  batch.starting = step == -view_.d.t_ini;
  if (backend_->capabilities().host_memory || !plant_.step_on_cuda) batch.own_state = &plant_state_;
  backend_->step_plants(plant_, batch);
  if (tables_->metrics) backend_->launch({UpdateMetrics{view_}}, count);
  backend_->launch({Observe{view_}}, count);
}

void ClosedLoops::read_traces(std::span<const LoopStart> starts, int first, int last,
                              Offset running, std::span<int> ends, const TraceSink& sink) const {
  const std::size_t width = view_.trace_width();
  std::vector<double> chunk(std::ranges::count(starts, true, &LoopStart::record) * width *
                            view_.trace_rows);
  if (chunk.empty()) return;
  traces_.read(chunk);
  // A GPU waits for each read-back, so the metrics are read only if a further loop has ended.
  if (std::ranges::count(ends, kNoEnd) > running) {
    const std::vector<LoopMetrics> metrics = metrics_.to_vector();
    for (std::size_t k = 0; k < ends.size(); ++k)
      ends[k] = metrics[k].steps < last ? metrics[k].steps : kNoEnd;
  }
  const double* next = chunk.data();
  for (int k = 0; k < std::ssize(starts); ++k) {
    if (!starts[k].record) continue;
    const int end = std::min(last, ends[k]);
    if (end > first) sink(k, first, {next, (end - first) * width});
    next += view_.trace_rows * width;
  }
}

void ClosedLoops::read_metrics(std::vector<LoopOutcome>& outcomes) const {
  const std::vector<LoopMetrics> metrics = metrics_.to_vector();
  const std::vector<InputChanges> changes = input_changes_.to_vector();
  const std::vector<int> endings = endings_.to_vector();
  std::vector<double> slots = tables_->metrics ? metric_slots_.to_vector() : std::vector<double>();
  const std::span<const int> slice_steps = std::span(endings).subspan(capacity_);
  const std::size_t slices = slice_steps.size() / capacity_;
  UserMetrics on_host = view_.user_metrics;
  on_host.work = slots.data();
  for (std::size_t k = 0; k < outcomes.size(); ++k) {
    LoopOutcome& outcome = outcomes[k];
    outcome.metrics = metrics[k];
    outcome.slice_steps.assign(&slice_steps[k * slices], &slice_steps[k * slices] + slices);
    const double steps = metrics[k].steps;
    outcome.status = endings[k] == kPlanExhausted ? to_string(metrics[k].last_status)
                                                  : kEndingNames.at(endings[k]);
    outcome.rmse = std::sqrt(metrics[k].squared_error / steps);
    for (int c = 0; c < view_.d.inputs; ++c) {
      outcome.mean_input_change.push_back(changes[k * view_.d.inputs + c].sum / steps);
      outcome.max_input_change.push_back(changes[k * view_.d.inputs + c].largest);
    }
    if (!tables_->metrics) continue;
    // The step at which a loop ends early does not count.
    outcome.user_metrics =
        tables_->metrics->values(on_host.lane_of(static_cast<Offset>(k)),
                                 metrics[k].steps - (endings[k] == kRunning ? 0 : 1));
  }
}

void ClosedLoops::count_steps(double wall_seconds, double cpu_seconds, int steps) {
  solve_seconds_ += wall_seconds;
  cpu_seconds_ += cpu_seconds;
  worst_step_seconds_ = std::max(worst_step_seconds_, cpu_seconds / steps);
}

Offset ClosedLoops::run_in_step(int first, int last, int count, const Observer& observer) {
  for (int step = first == 0 ? -view_.d.t_ini : 0; step < 0; ++step) {
    // Nothing has been measured before the very first sample.
    if (step > -view_.d.t_ini) controllers_->step(ports_at(step), count);
    advance_plants(step, count);
  }
  // Reading the clock is a noticeable part of a small step. So a step is timed from the end of one
  // solve to the end of the next, which takes no reading of its own.
  ProcessorTimer timer([this] { return backend_->processor_seconds(); });
  for (int step = first; step < last; ++step) {
    poll_interrupt();
    const double between = timer.lap().wall;
    controllers_->step(ports_at(step), count);
    const ProcessorTimer::Lap solve = timer.lap();
    count_steps(solve.wall, solve.processor, 1);
    advance_plants(step, count);
    if (observer) observer(between + solve.wall);
  }
  return std::ranges::count(backend_->fetch(endings_.data(), count), kRunning);
}

std::vector<LoopOutcome> ClosedLoops::run(std::span<const LoopStart> starts,
                                          const Observer& observer, const TraceSink& sink) {
  const auto count = static_cast<int>(starts.size());
  std::vector<LoopOutcome> outcomes(count);
  load(starts);
  plant_state_.reset();
  running_ahead_ = controllers_->on_device() != nullptr && plant_.step_on_cuda;
  if (running_ahead_) kept_states_.write(gather(starts, &LoopStart::state));
  solve_seconds_ = cpu_seconds_ = worst_step_seconds_ = 0;
  const TraceSink keep = [&](int loop, int /*step*/, std::span<const double> rows) {
    outcomes[loop].trace.insert(outcomes[loop].trace.end(), rows.begin(), rows.end());
  };
  std::vector<int> ends(count, kNoEnd);
  Offset running = count;
  for (int first = 0; running > 0 && first < tables_->steps; first += view_.trace_rows) {
    const int last = first + std::min(view_.trace_rows, tables_->steps - first);
    running = running_ahead_ ? run_ahead(first, last, count, observer)
                             : run_in_step(first, last, count, observer);
    read_traces(starts, first, last, running, ends, sink ? sink : keep);
  }
  plant_state_.reset();
  read_metrics(outcomes);
  for (LoopOutcome& outcome : outcomes) {
    outcome.solve_seconds = solve_seconds_ / count;
    outcome.cpu_seconds = cpu_seconds_ / count;
    outcome.worst_step_seconds = worst_step_seconds_ / count;
  }
  return outcomes;
}

}  // namespace deepcgs::detail
