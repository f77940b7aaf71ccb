#include "src/solver/splitting_path.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"

namespace deepcgs::detail {

namespace {

/// A job that has not settled after these is solved exactly. That costs about as much again on a
/// CPU, so neither choice can waste more than the other would have cost.
constexpr int kMaxRounds = 1000 / kRound;

}  // namespace

SplittingPath::SplittingPath(Backend& backend, const Shape& shape, BatchSize size, double seconds,
                             MetricMaker make)
    : backend_(&backend),
      seconds_(seconds),
      make_(std::move(make)),
      engine_(backend.make_splitting(shape, size.jobs)),
      view_{{shape}},
      states_(backend, size.states * view_.state_size()),
      work_(backend, size.jobs * view_.work_size()),
      progress_(backend, size.jobs) {
  jobs_.reserve(size.jobs);
  running_.reserve(size.jobs);
  handed_over_.reserve(size.jobs);
}

const SplittingJob& SplittingPath::metric_for(int family, int matrix) {
  if (const auto found = metrics_.find({family, matrix}); found != metrics_.end())
    return found->second.blank;
  Held held;
  if (std::optional<Metric> metric = make_(family, matrix)) {
    const int rows = metric->view.rows;
    const auto length = static_cast<int>(metric->projector.size() / rows);
    held = {{*backend_, engine_->lay_out(std::move(metric->projector), rows, length)},
            {*backend_, metric->arrays},
            {0, length - rows, metric->view}};
    held.blank.metric.projector = held.projector.data();
    held.blank.metric.arrays = held.arrays.data();
  }
  return metrics_.emplace(std::pair{family, matrix}, std::move(held)).first->second.blank;
}

bool SplittingPath::solve(const BatchView& batch, int count) {
  const Deadline deadline(seconds_);
  view_ = {batch, states_.data(), work_.data(), progress_.data()};
  jobs_.resize(count);
  backend_->download(jobs_.data(), batch.jobs, count * sizeof(Job));
  running_.clear();
  handed_over_.clear();
  for (int job = 0; job < count; ++job) {
    if (!jobs_[job].open() || jobs_[job].family < 0) continue;
    const SplittingJob& own = metric_for(jobs_[job].family, jobs_[job].matrix);
    if (own.metric.projector != nullptr) running_.emplace_back(own).job = job;
  }
  std::ranges::sort(running_, {}, [&](const SplittingJob& own) {
    return std::tuple(jobs_[own.job].family, jobs_[own.job].matrix, own.job);
  });
  if (!running_.empty()) iterate(deadline);
  return std::ranges::any_of(jobs_, &Job::open);
}

void SplittingPath::iterate(const Deadline& deadline) {
  const bool timed = is_finite(seconds_);

  engine_->run(view_, running_, LoadJob{});
  for (int done = 0; !running_.empty();) {
    poll_interrupt();
    const double before = deadline.seconds_left();
    if (done >= kMaxRounds && before >= kHandOverFraction * seconds_) break;
    const int rounds =
        timed ? 1 : std::min(engine_->rounds_after(done, running_), kMaxRounds - done);
    engine_->advance(view_, running_, rounds);
    done += rounds;
    drop_stopped();
    // It stops with time for two more rounds, since their length varies.
    const double left = deadline.seconds_left();
    if (!timed || running_.empty() || left > 2 * (before - left)) continue;
    engine_->run(view_, running_, CutShort{});
    drop_stopped();
  }
  handed_over_.insert(handed_over_.end(), running_.begin(), running_.end());
}

void SplittingPath::drop_stopped() {
  backend_->download(jobs_.data(), view_.batch.jobs, jobs_.size() * sizeof(Job));
  std::erase_if(running_, [&](const SplittingJob& own) {
    const Job& job = jobs_[own.job];
    if (job.family < 0) handed_over_.push_back(own);
    return job.settled || job.family < 0;
  });
}

void SplittingPath::review(const BatchView& /*batch*/) {
  if (!handed_over_.empty()) engine_->run(view_, handed_over_, LearnFromExact{});
}

void SplittingPath::forget() { states_.clear(); }

Profile SplittingPath::profile() const {
  return {sizeof(float) * static_cast<std::size_t>(view_.work_size() + view_.state_size())};
}

}  // namespace deepcgs::detail
