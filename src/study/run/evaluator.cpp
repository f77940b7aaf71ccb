#include "src/study/run/evaluator.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/base/device_errors.hpp"
#include "src/sim/builtin_plants.hpp"
#include "src/sim/loop_audit.hpp"
#include "src/study/run/program_pool.hpp"

namespace deepcgs::detail {
namespace {

/// An exact run's fraction of cold starts is checked at this step, and at each doubling of it. The
/// first few steps always start cold.
constexpr int kFirstJudgedStep = 20;
/// It takes this many times more loops to fill a GPU if each runs on a thread instead of a warp.
constexpr int kMoreSmallLoops = 16;

/// Describes a drawn value that is out of range, or returns an empty string.
std::string fault_of_draw(const Setup& setup, const LoopStart& start) {
  if (const std::optional<ParameterFault> fault = parameter_fault(setup.plant, start.parameters))
    return fmt::format("plant.{} {}", fault->name, fault->problem);
  const std::optional<InstrumentFault> fault =
      instrument_fault(setup.plant, setup.sample_time, start.sensors, start.actuators);
  return fault ? fault->dotted() + " " + fault->problem : "";
}

double mean_columns(const LoopOutcome& outcome, const Bank& bank) {
  double sum = 0;
  for (std::size_t k = 0; k < bank.slices.size(); ++k)
    sum += static_cast<double>(bank.slices[k].columns()) * outcome.slice_steps[k];
  return sum / outcome.metrics.steps;
}

}  // namespace

int Evaluator::loops_in_step(const Setup& setup) const {
  const Capabilities able = backend_->capabilities();
  if (setup.law) return setup.cpu_group();
  const int factor = !able.host_memory && setup.has_small_loops() ? kMoreSmallLoops : 1;
  return std::max(factor * able.loops_to_fill, setup.cpu_group());
}

LoopOutcome Evaluator::refuse(std::int64_t number, const std::string& cause) const {
  warnings_->add(fmt::format("run {}: {}", number, cause));
  LoopOutcome outcome;
  outcome.status = "bad_input";
  return outcome;
}

std::vector<LoopOutcome> Evaluator::evaluate(const Runs& runs, EvaluationObserver& observer) {
  std::vector<LoopOutcome> outcomes(runs.settings.size());
  std::map<std::string, std::vector<int>> batches;
  for (int row = 0; row < std::ssize(outcomes); ++row) {
    const Setup& setup = *runs.settings[row];
    const std::string fault =
        runs.draws.cols() == 0
            ? ""
            : fault_of_draw(setup, setup.start(runs.draws.row(row), runs.seeds[row]));
    if (!fault.empty()) {
      outcomes[row] =
          refuse(runs.numbers[row],
                 fmt::format("the drawn {}; narrow its distribution, or give min and max", fault));
      observer.on_batch({&row, 1}, outcomes);
      continue;
    }
    // A CPU gains nothing from runs that share only their shape.
    batches[backend_->capabilities().host_memory || setup.law
                ? setup.batch_key + draw_key(setup, runs.seeds[row])
                : setup.shape_key]
        .push_back(row);
  }
  for (const auto& [key, batch] : batches) {
    for (std::span<const int> rows = batch; !rows.empty();) {
      const std::size_t count = evaluate_batch(key, runs, rows, outcomes, observer);
      if (count > 0 && !observer.on_batch(rows.first(count), outcomes)) return outcomes;
      rows = rows.subspan(count);
    }
  }
  return outcomes;
}

std::size_t Evaluator::evaluate_batch(const std::string& key, const Runs& runs,
                                      std::span<const int> rows, std::span<LoopOutcome> outcomes,
                                      EvaluationObserver& observer) {
  rows =
      rows.first(std::min({rows.size(), most_loops_,
                           static_cast<std::size_t>(loops_in_step(*runs.settings[rows.front()]))}));
  try {
    std::vector<int> banks;
    try {
      banks = prepare(key, runs, rows, observer);
    } catch (const InputError& error) {
      outcomes[rows.front()] =
          refuse(runs.numbers[rows.front()], error.what() + runs.settings[rows.front()]->place);
      return 1;
    }
    rows = rows.first(banks.size());
    std::vector<LoopOutcome> found = simulate(runs, rows, banks, observer);
    for (std::size_t k = 0; k < rows.size(); ++k) outcomes[rows[k]] = std::move(found[k]);
    return rows.size();
  } catch (const OutOfDeviceMemory&) {
    // Another process has taken the memory, so the batch is tried again with half as many loops.
    if (rows.size() == 1) throw;
    loops_.reset();
    most_loops_ = rows.size() / 2;
    return 0;
  }
}

std::vector<int> Evaluator::prepare(const std::string& key, const Runs& runs,
                                    std::span<const int> rows, EvaluationObserver& observer) {
  // On a CPU, runs with one key have one program.
  if (backend_->capabilities().host_memory && loops_ && key == batch_key_ &&
      2 * loops_->capacity() >= std::ssize(rows))
    return std::vector<int>(std::min<std::size_t>(rows.size(), loops_->capacity()));
  loops_.reset();
  if (const Setup& first = *runs.settings[rows.front()]; first.law) {
    prepare_law(first, runs.seeds[rows.front()], static_cast<int>(rows.size()));
    batch_key_ = key;
    return std::vector<int>(rows.size());
  }
  ProgramPool pool(*backend_);
  std::shared_ptr<const Program> program;
  std::vector<int> banks;
  for (std::size_t k = 0; k < rows.size(); ++k) {
    const Setup& own = *runs.settings[rows[k]];
    observer.on_progress(0, 0);
    try {
      if (k == 0 || &own != runs.settings[rows[k - 1]].get() || own.monte_carlo.redraws_data())
        program = programs_->program(own, runs.seeds[rows[k]]);
    } catch (const InputError&) {
      if (k == 0) throw;
      break;
    }
    const std::optional<int> bank = pool.admit(program, own);
    if (!bank) break;
    banks.push_back(*bank);
  }
  const Setup& setup = *runs.settings[rows.front()];
  program_ = pool.program();
  parts_ = pool.parts();
  tables_ = setup.tables();
  banks.resize(ClosedLoops::loops_that_fit(*backend_, *program_, static_cast<int>(banks.size())));
  loops_ = std::make_unique<ClosedLoops>(*backend_, program_, setup.options.solver, setup.plant,
                                         tables_, static_cast<int>(banks.size()));
  batch_key_ = key;
  return banks;
}

void Evaluator::prepare_law(const Setup& setup, Random seed, int count) {
  if (!host_ && !backend_->capabilities().host_memory) host_ = make_cpu_backend(1);
  program_.reset();
  tables_ = setup.tables();
  Names warnings;
  loops_ = setup.law_loops(host_ ? *host_ : *backend_, tables_, seed, count, warnings);
  for (const std::string& warning : warnings) warnings_->add(warning);
}

std::vector<LoopOutcome> Evaluator::simulate(const Runs& runs, std::span<const int> rows,
                                             std::span<const int> banks,
                                             EvaluationObserver& observer) {
  std::vector<LoopStart> starts;
  std::vector<std::int64_t> numbers;
  for (const int row : rows) {
    starts.push_back(runs.settings[row]->start(runs.draws.row(row), runs.seeds[row]));
    starts.back().bank = banks[numbers.size()];
    starts.back().record = runs.recorded[row];
    numbers.push_back(runs.numbers[row]);
  }
  const Setup& first = *runs.settings[rows.front()];
  std::int64_t steps = 0;
  std::int64_t judged_at = kFirstJudgedStep;
  std::vector<LoopOutcome> outcomes = loops_->run(starts, [&](double seconds) {
    if (++steps == judged_at) {
      mostly_cold_ =
          mostly_cold_ || (first.options.solver.accuracy == Accuracy::exact &&
                           has_fast_steps(first.options) && loops_->cold_fraction() > 0.5);
      judged_at *= 2;
    }
    observer.on_progress(seconds, static_cast<double>(rows.size()) / tables_->steps);
  });
  if (!program_) return outcomes;
  for (std::size_t k = 0; k < outcomes.size(); ++k)
    outcomes[k].columns = mean_columns(outcomes[k], parts_[banks[k]]->bank());
  LoopAudit{*backend_, program_, first.options.solver, first.plant, tables_}(
      starts, numbers, outcomes, [&](double seconds) { observer.on_progress(seconds, 0); });
  for (const LoopOutcome& outcome : outcomes) {
    if (outcome.metrics.audit_error > kLargeAuditError) warnings_->add(large_audit_warning());
  }
  return outcomes;
}

}  // namespace deepcgs::detail
