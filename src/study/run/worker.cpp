#include "src/study/run/worker.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <thread>

#include "kernels/base/device_errors.hpp"
#include "src/sim/builtin_plants.hpp"
#include "src/study/results/result_rows.hpp"
#include "src/study/run/program_pool.hpp"

namespace deepcgs::detail {
namespace {

/// Bounds what a worker holds, and what is lost if it dies.
constexpr int kLargestChunk = 4096;
/// Long enough to hide the exchange, and short enough to keep the workers evenly loaded.
constexpr std::chrono::milliseconds kChunkTime{300};
/// Of solving, between two turns at the exchange.
constexpr double kSecondsBetweenTurns = 1e-3;
/// An exact run is judged at this step, and at each doubling of it. The first few are always cold.
constexpr int kFirstJudgedStep = 20;

}  // namespace

Worker::Worker(Workshop& workshop, std::unique_ptr<Backend> backend)
    : workshop_(&workshop), backend_(std::move(backend)) {}

int Worker::loops_in_step(const Setup& setup) const {
  return std::max(backend_->capabilities().loops_to_fill,
                  setup.shares_metrics() ? kFastLoopsInStep : 1);
}

void Worker::work(Exchange& exchange) {
  try {
    for (int size = 1;;) {
      const std::vector<std::int64_t> numbers = await_chunk(
          std::max(size, loops_in_step(setup_ ? *setup_ : workshop_->study.first())), exchange);
      if (numbers.empty()) return;
      const Clock::time_point start = Clock::now();
      const std::vector<std::int64_t> left =
          work_on(numbers, start + workshop_->patience, exchange);
      if (!left.empty()) exchange.give_back(left);
      const auto done = static_cast<int>(numbers.size() - left.size());
      size = std::clamp(Clock::now() - start < kChunkTime ? 2 * done : done / 2, 1, kLargestChunk);
    }
  } catch (const Stopped&) {
    under_way_ = 0;
  }
}

std::vector<std::int64_t> Worker::await_chunk(int size, Exchange& exchange) const {
  using namespace std::chrono_literals;
  const Clock::time_point start = Clock::now();
  while (!workshop_->stopping) {
    exchange.attend();
    std::optional<std::vector<std::int64_t>> numbers = exchange.take(size);
    if (!numbers) break;
    if (!numbers->empty()) return std::move(*numbers);
    // Pauses grow with the wait, so idle workers neither crowd rank 0 nor delay the end by much.
    std::this_thread::sleep_for(
        std::clamp<Clock::duration>((Clock::now() - start) / 16, 500us, 100ms));
  }
  return {};
}

void Worker::refuse(std::int64_t run, const std::string& method, const char* cause,
                    Exchange& exchange, const std::vector<double>& drawn) const {
  workshop_->warnings.add(fmt::format("run {}: {}", run, cause));
  LoopOutcome outcome;
  outcome.status = "bad_input";
  const RunResult result{run, true, summary_row(workshop_->study, run, method, drawn, outcome), {}};
  exchange.deliver({&result, 1});
}

std::map<std::string, std::vector<Worker::Run>> Worker::batches_of(
    const std::vector<std::int64_t>& numbers, Exchange& exchange) {
  const StudyFile& study = workshop_->study;
  std::map<std::string, std::vector<Run>> batches;
  for (const std::int64_t number : numbers) {
    try {
      if (point_ != number / study.draws())
        setup_ = std::make_shared<Setup>(study.setup(number / study.draws()));
      point_ = number / study.draws();
      const auto draw = static_cast<int>(number % study.draws());
      std::vector<double> drawn;
      if (const std::optional<ParameterFault> fault =
              parameter_fault(setup_->plant, setup_->start(draw, drawn).parameters)) {
        const std::string cause =
            fmt::format("the drawn plant.{} {}; narrow its law, or give min and max", fault->name,
                        fault->problem);
        refuse(number, setup_->method, cause.c_str(), exchange, drawn);
        continue;
      }
      // A CPU gains nothing from runs that share only their shape.
      batches[backend_->capabilities().host_memory ? setup_->batch_key + draw_key(*setup_, draw)
                                                   : setup_->shape_key]
          .push_back({number, draw, setup_});
    } catch (const InputError& error) {
      refuse(number, "", error.what(), exchange);
    }
  }
  return batches;
}

std::vector<std::int64_t> Worker::work_on(const std::vector<std::int64_t>& numbers,
                                          Clock::time_point deadline, Exchange& exchange) {
  std::vector<std::int64_t> left;
  bool overdue = false;
  for (auto& [key, batch] : batches_of(numbers, exchange)) {
    std::span<Run> runs = batch;
    while (!overdue && !runs.empty()) {
      runs = runs.subspan(work_on_batch(key, runs, exchange));
      // A chunk that only just fills the back end stays whole.
      overdue =
          std::ssize(numbers) > loops_in_step(*batch.front().setup) && Clock::now() >= deadline;
    }
    for (const Run& run : runs) left.push_back(run.number);
  }
  return left;
}

std::size_t Worker::work_on_batch(const std::string& key, std::span<Run> runs, Exchange& exchange) {
  std::size_t count = std::min(
      {runs.size(), most_loops_, static_cast<std::size_t>(loops_in_step(*runs.front().setup))});
  try {
    try {
      count = prepare(key, runs.first(count));
    } catch (const InputError& error) {
      refuse(runs.front().number, runs.front().setup->method, error.what(), exchange);
      return 1;
    }
    simulate(runs.first(count), exchange);
    return count;
  } catch (const OutOfDeviceMemory&) {
    // Another process has taken the room. Nothing has been delivered, so half as many try again.
    if (count == 1) throw;
    loops_.reset();
    under_way_ = 0;
    most_loops_ = count / 2;
    return 0;
  }
}

std::size_t Worker::prepare(const std::string& key, std::span<Run> runs) {
  const Setup& setup = *runs.front().setup;
  const bool on_host = backend_->capabilities().host_memory;
  const bool held = loops_ && key == batch_key_ && 2 * loops_->capacity() >= std::ssize(runs);
  // On a CPU, runs with one key have one program.
  if (held && on_host) return std::min<std::size_t>(runs.size(), loops_->capacity());
  loops_.reset();
  ProgramPool pool(*backend_);
  std::shared_ptr<const Program> program;
  std::size_t count = 0;
  for (; count < runs.size(); ++count) {
    Run& run = runs[count];
    poll_stop();
    try {
      if (count == 0 || run.setup != runs[count - 1].setup || run.setup->monte_carlo.redraws_data())
        program = workshop_->programs.program(*run.setup, run.draw);
    } catch (const InputError&) {
      if (count == 0) throw;
      break;
    }
    const std::optional<int> bank = pool.admit(program, *run.setup);
    if (!bank) break;
    run.bank = *bank;
  }
  program = program_ = pool.program();
  course_ = setup.course();
  loops_ = std::make_unique<ClosedLoops>(
      *backend_, program, setup.options.solver, setup.plant, course_,
      ClosedLoops::loops_that_fit(*backend_, *program, static_cast<int>(count)));
  batch_key_ = key;
  return loops_->capacity();
}

void Worker::poll_stop() const {
  if (workshop_->stopping.load(std::memory_order_relaxed)) throw Stopped{};
}

void Worker::simulate(std::span<const Run> runs, Exchange& exchange) {
  const StudyFile& study = workshop_->study;
  std::vector<LoopStart> starts;
  std::vector<std::int64_t> numbers;
  std::vector<std::vector<double>> drawn(runs.size());
  for (std::size_t k = 0; k < runs.size(); ++k) {
    starts.push_back(runs[k].setup->start(runs[k].draw, drawn[k]));
    starts.back().bank = runs[k].bank;
    numbers.push_back(runs[k].number);
    starts.back().record = workshop_->keep_all || study.keeps_trajectory(runs[k].number);
  }
  const double share = static_cast<double>(runs.size()) / course_->steps;
  std::int64_t steps = 0;
  std::int64_t judged_at = kFirstJudgedStep;
  const auto keep_in_touch = [&](double seconds) {
    poll_stop();
    if ((seconds_unattended_ += seconds) < kSecondsBetweenTurns) return;
    seconds_unattended_ = 0;
    exchange.attend();
  };
  std::vector<LoopOutcome> outcomes = loops_->run(starts, [&](double seconds) {
    if (++steps == judged_at) {
      if (runs.front().setup->options.solver.accuracy == Accuracy::exact &&
          loops_->cold_share() > 0.5)
        workshop_->mostly_cold = true;
      judged_at *= 2;
    }
    under_way_.store(under_way() + share, std::memory_order_relaxed);
    keep_in_touch(seconds);
  });
  const Setup& first = *runs.front().setup;
  LoopAudit{*backend_, program_, first.options.solver, first.plant, course_}(
      starts, numbers, outcomes, keep_in_touch);
  std::vector<RunResult> results;
  for (std::size_t k = 0; k < runs.size(); ++k) {
    const Setup& setup = *runs[k].setup;
    if (outcomes[k].metrics.audit_error > kLargeAuditError)
      workshop_->warnings.add(large_audit_warning());
    results.push_back({runs[k].number, outcomes[k].status != "ok",
                       summary_row(study, runs[k].number, setup.method, drawn[k], outcomes[k]),
                       starts[k].record ? trajectory_csv(setup, *course_, outcomes[k]) : ""});
  }
  exchange.deliver(results);
  under_way_ = 0;
}

}  // namespace deepcgs::detail
