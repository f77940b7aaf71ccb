#include "src/sim/loop_audit.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// One loop in this many is always audited. A large exact loop costs as much as a dozen fast ones,
/// so these audits add about a tenth to the time.
constexpr int kAlwaysAudited = 128;
/// One loop in this many is also audited if the exact loop is cheap, or if the audits of its steps
/// found an error above kDoubtfulStepError.
constexpr int kReadilyAudited = 16;
constexpr double kDoubtfulStepError = 0.003;
/// A loop is cheap if steps × rows² × columns is below this, which takes a core about a second.
constexpr double kCheapLoop = 1e9;
/// Errors and inputs below this fraction of the data's standard deviation are too small to compare.
constexpr double kNegligibleFraction = 1e-3;

bool is_cheap(const Bank& bank, int steps) {
  const double rows = (bank.d.inputs + bank.d.outputs) * (bank.d.t_ini + bank.d.horizon);
  return steps * rows * rows * bank.slices.front().columns() < kCheapLoop;
}

double difference(const LoopOutcome& fast, const LoopOutcome& exact, const Bank& bank,
                  const ScenarioTables& tables) {
  if (fast.status != exact.status) return 1;
  if (exact.status != "ok") return 0;
  const Eigen::VectorXd least = kNegligibleFraction * bank.scales.deviation;
  double least_error = 0;
  for (int c = 0; c < bank.d.outputs; ++c) {
    if (tables.tracked[c] != 0) least_error = std::max(least_error, least[bank.d.inputs + c]);
  }
  const double least_energy =
      least.head(bank.d.inputs).squaredNorm() * tables.steps * tables.sample_time;
  const auto fraction = [](double own, double right, double floor) {
    return std::abs(own - right) / std::max(right, floor);
  };
  return std::max(fraction(fast.rmse, exact.rmse, least_error),
                  fraction(fast.metrics.input_energy, exact.metrics.input_energy, least_energy));
}

}  // namespace

std::string large_audit_warning() {
  return fmt::format(
      "a fast step's input was more than {0:g}% of its range from the exact one, or a fast loop's "
      "RMSE or input energy more than {0:g}% from the exact loop's; see audit_error, and run such "
      "a loop exactly",
      100 * kLargeAuditError);
}

void LoopAudit::operator()(std::span<const LoopStart> starts, std::span<const std::int64_t> numbers,
                           std::span<LoopOutcome> outcomes,
                           const ClosedLoops::Observer& observer) const {
  const bool cheap = is_cheap(program->bank(), tables->steps);
  std::vector<LoopStart> again;
  std::vector<std::size_t> places;
  for (std::size_t k = 0; k < starts.size(); ++k) {
    const LoopMetrics& metrics = outcomes[k].metrics;
    const bool audited = metrics.steps_on(Path::splitting) > 0 &&
                         (numbers[k] % kAlwaysAudited == kAlwaysAudited - 1 ||
                          (numbers[k] % kReadilyAudited == 0 &&
                           (cheap || metrics.audit_error > kDoubtfulStepError)));
    if (!audited && !keeps_batch) continue;
    again.push_back(starts[k]);
    again.back().record = false;
    again.back().idle = !audited;
    places.push_back(k);
  }
  if (std::ranges::all_of(again, &LoopStart::idle)) return;
  SolverSettings exact = settings;
  exact.accuracy = Accuracy::exact;
  exact.time_limit = kInfinity;
  // The audit runs on the CPU, since launch latency would dominate a GPU's time for so few loops.
  const std::unique_ptr<Backend> cpu =
      backend.capabilities().host_memory ? nullptr : make_cpu_backend(0);
  const std::vector<LoopOutcome> right = ClosedLoops(cpu ? *cpu : backend, program, exact, plant,
                                                     tables, static_cast<int>(again.size()))
                                             .run(again, observer);
  for (std::size_t k = 0; k < again.size(); ++k) {
    if (again[k].idle) continue;
    LoopOutcome& own = outcomes[places[k]];
    if (const double error = difference(own, right[k], program->bank(), *tables);
        error > kLargeAuditError)
      own.metrics.audit_error = std::max(own.metrics.audit_error, error);
  }
}

}  // namespace deepcgs::detail
