#include "src/study/run/worker.hpp"

#include <algorithm>
#include <thread>

namespace deepcgs::detail {
namespace {

/// The limit on a chunk bounds a worker's memory, and the work that is lost if it dies.
constexpr int kLargestChunk = 4096;
/// Each point of a chunk has a Setup, which takes some kilobytes.
constexpr std::int64_t kMostPointsInChunk = 256;
/// The target time for a chunk. It is long enough to make the exchange's overhead small, and short
/// enough to keep the workers evenly loaded.
constexpr std::chrono::milliseconds kChunkTime{300};
/// A worker attends to the exchange after solving for this many seconds.
constexpr double kSecondsBetweenTurns = 1e-3;

}  // namespace

void Worker::work(Exchange& exchange) {
  exchange_ = &exchange;
  const StudyFile& study = context_->study;
  const auto largest = static_cast<int>(
      study.grid().points() > 1
          ? std::min<std::int64_t>(kLargestChunk, kMostPointsInChunk * study.draws())
          : kLargestChunk);
  try {
    for (int size = 1;;) {
      const std::vector<std::int64_t> numbers =
          await_chunk(std::max(size, evaluator_.loops_in_step(setup_ ? *setup_ : study.first())));
      if (numbers.empty()) return;
      chunk_start_ = Clock::now();
      chunk_ = sample(numbers);
      const std::vector<LoopOutcome> outcomes = evaluator_.evaluate(chunk_, *this);
      std::vector<std::int64_t> left;
      for (std::size_t row = 0; row < outcomes.size(); ++row) {
        if (outcomes[row].status.empty()) left.push_back(chunk_.numbers[row]);
      }
      if (!left.empty()) exchange.give_back(left);
      const auto done = static_cast<int>(numbers.size() - left.size());
      size = std::clamp(Clock::now() - chunk_start_ < kChunkTime ? 2 * done : done / 2, 1, largest);
    }
  } catch (const Stopped&) {
    under_way_ = 0;
  }
}

std::vector<std::int64_t> Worker::await_chunk(int size) const {
  using namespace std::chrono_literals;
  const Clock::time_point start = Clock::now();
  while (!context_->stopping) {
    exchange_->attend();
    std::optional<std::vector<std::int64_t>> numbers = exchange_->take(size);
    if (!numbers) break;
    if (!numbers->empty()) return std::move(*numbers);
    // Pauses grow with the wait, so idle workers neither crowd rank 0 nor delay the end by much.
    std::this_thread::sleep_for(
        std::clamp<Clock::duration>((Clock::now() - start) / 16, 500us, 100ms));
  }
  return {};
}

Runs Worker::sample(const std::vector<std::int64_t>& numbers) {
  const StudyFile& study = context_->study;
  Runs runs;
  runs.draws.resize(std::ssize(numbers), std::ssize(study.first().monte_carlo.draws));
  given_.clear();
  given_.reserve(numbers.size());  // The seeds point into given_, so it must not reallocate.
  for (const std::int64_t number : numbers) {
    const std::optional<GivenRun> given = exchange_->given(number);
    const std::int64_t point = given ? 0 : number / study.draws();
    try {
      if (point_ != point) setup_ = std::make_shared<Setup>(study.setup(point));
      point_ = point;
      runs.settings.push_back(given ? given->setting(setup_) : setup_);
    } catch (const InputError& error) {
      const RunResult result = context_->rows.result_of(
          number, "", {}, evaluator_.refuse(number, error.what()), given ? &*given : nullptr);
      exchange_->deliver({&result, 1});
      continue;
    }
    const Random seed = given
                            ? given_.emplace_back(*given).seed(*setup_)
                            : setup_->monte_carlo.seed_of(static_cast<int>(number % study.draws()));
    runs.draws.row(std::ssize(runs.seeds)) =
        given ? given->values_for(*setup_) : setup_->monte_carlo.sample(seed);
    runs.seeds.push_back(seed);
    runs.numbers.push_back(number);
    runs.recorded.push_back(given ? given->recorded
                                  : context_->keep_all || study.keeps_trajectory(number));
  }
  return runs;
}

void Worker::on_progress(double seconds, double runs) {
  if (context_->stopping.load(std::memory_order_relaxed)) throw Stopped{};
  if (evaluator_.mostly_cold()) context_->mostly_cold = true;
  under_way_.store(under_way() + runs, std::memory_order_relaxed);
  if ((seconds_unattended_ += seconds) < kSecondsBetweenTurns) return;
  seconds_unattended_ = 0;
  exchange_->attend();
}

bool Worker::on_batch(std::span<const int> rows, std::span<LoopOutcome> outcomes) {
  std::vector<RunResult> results;
  for (const int row : rows) {
    const Setup& setup = *chunk_.settings[row];
    LoopOutcome& outcome = outcomes[row];
    results.push_back(context_->rows.result_of(chunk_.numbers[row], setup.method,
                                               chunk_.draws.row(row), outcome,
                                               given_.empty() ? nullptr : &given_[row]));
    if (chunk_.recorded[row] && outcome.status != "bad_input")
      results.back().trajectory = trajectory_csv(setup, evaluator_.tables(), outcome);
    outcome.trace = std::vector<double>();
  }
  exchange_->deliver(results);
  under_way_ = 0;
  // No runs are given back from a chunk that only just fills the back end.
  return std::ssize(outcomes) <= evaluator_.loops_in_step(*chunk_.settings[rows.front()]) ||
         Clock::now() < chunk_start_ + context_->patience;
}

}  // namespace deepcgs::detail
