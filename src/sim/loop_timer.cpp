#include "src/sim/loop_timer.hpp"

#include <algorithm>
#include <numeric>

namespace deepcgs::detail {
namespace {

/// The back ends' inputs are compared for this many loops and steps. At later steps, feedback would
/// have carried earlier differences into the inputs.
constexpr int kComparedLoops = 8;
constexpr int kComparedSteps = 8;
/// The difference that is allowed, as a fraction of an input's range.
constexpr double kExactAgreement = 1e-3;
constexpr double kFastAgreement = 0.02;
/// Wide bounds would allow any difference, so a range counts as at most this many times the input.
constexpr double kMostRangeOverInput = 10;
/// On a CPU, fast loops reach their usual speed in groups of at least this size.
constexpr int kLeastFastGroup = 8;

int workers_for(const Backend& backend, const LoopSet& set, int count) {
  return backend.capabilities().host_memory ? std::min(set.cpu_workers, count) : 1;
}

void add_inputs(const LoopSet& set, const LoopStart& start, const LoopOutcome& outcome,
                ProbeResult& probe) {
  const Dimensions& d = set.program->dimensions();
  const TuningLayout at(d);
  const double* limits = LoopTuning{start.tuning.data(), d}.region(0);
  const auto rows = Eigen::MatrixXd::Map(outcome.trace.data(), d.inputs + d.outputs + kTraceFields,
                                         outcome.metrics.steps);
  const double agreement =
      set.settings.accuracy == Accuracy::fast ? kFastAgreement : kExactAgreement;
  for (int c = 0; c < d.inputs; ++c) {
    const double largest = rows.cols() > 0 ? rows.row(c).cwiseAbs().maxCoeff() : 0;
    const double range =
        std::min(limits[at.u_max + c] - limits[at.u_min + c], kMostRangeOverInput * largest);
    for (int step = 0; step < kComparedSteps; ++step)
      probe.add(step < rows.cols() ? rows(c, step) : NAN, agreement * range + 1e-6);
  }
}

}  // namespace

double LoopTimes::seconds(int first, int last) const {
  double slowest = 0;
  for (const std::vector<double>& own : step_seconds)
    slowest = std::max(slowest, std::accumulate(own.begin() + first, own.begin() + last, 0.0));
  return slowest;
}

double LoopTimes::balanced_seconds(int first, int last) const {
  double sum = 0;
  for (const std::vector<double>& own : step_seconds)
    sum = std::accumulate(own.begin() + first, own.begin() + last, sum);
  return sum / static_cast<double>(step_seconds.size());
}

LoopTimer::LoopTimer(Backend& backend, const LoopSet& set, int count)
    : steps_(set.tables->steps), pool_(workers_for(backend, set, count)) {
  for (int loop = 0; loop < count; ++loop) starts_.push_back(set.start(loop));
  const int group = backend.capabilities().host_memory
                        ? std::min(set.cpu_group, (count + pool_.size() - 1) / pool_.size())
                        : ClosedLoops::loops_that_fit(backend, *set.program, count);
  for (int worker = 0; worker < pool_.size(); ++worker) {
    Backend& own = worker == 0 ? backend : *siblings_.emplace_back(backend.make_sibling());
    loops_.push_back(std::make_unique<ClosedLoops>(own, set.program, set.settings, set.plant,
                                                   set.tables, group));
  }
}

LoopTimes LoopTimer::run() {
  const std::size_t workers = loops_.size();
  LoopTimes times{std::vector<LoopOutcome>(starts_.size()),
                  std::vector(workers, std::vector<double>(steps_))};
  pool_.run(pool_.size(), [&](int /*thread*/, int worker) {
    const std::size_t last = starts_.size() * (worker + 1) / workers;
    for (std::size_t first = starts_.size() * worker / workers; first < last; first += group()) {
      auto step = times.step_seconds[worker].begin();
      std::ranges::move(
          loops_[worker]->run(
              std::span(starts_).subspan(first, std::min<std::size_t>(group(), last - first)),
              [&](double seconds) { *step++ += seconds; }),
          &times.outcomes[first]);
    }
  });
  return times;
}

Workload workload_of(LoopSet set, double loops, int steps) {
  if (!set.program->runs_on_device()) return {loops};
  const int probed = std::min(steps, kProbedSteps);
  auto tables = std::make_shared<ScenarioTables>(*set.tables);
  tables->steps = probed;
  set.tables = std::move(tables);
  set.start = [start = set.start](int loop) {
    LoopStart own = start(loop);
    own.record = loop < kComparedLoops;
    return own;
  };
  const int least = set.cpu_workers * std::min(set.cpu_group, kLeastFastGroup);
  const auto probe = [set, steps, probed](Backend& backend, int count) {
    const LoopTimes times = LoopTimer(backend, set, count).run();
    const int half = probed / 2;
    ProbeResult found{times.balanced_seconds(0, probed) +
                      times.balanced_seconds(half, probed) / (probed - half) * (steps - probed)};
    for (int loop = 0; loop < std::min(count, kComparedLoops); ++loop)
      add_inputs(set, set.start(loop), times.outcomes[loop], found);
    return found;
  };
  return {loops, least, probe, static_cast<double>(probed) / steps};
}

}  // namespace deepcgs::detail
