#include "src/solver/splitting_path.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"
#include "src/solver/whitening.hpp"

namespace deepcgs::detail {

namespace {

/// A job that has not converged after this many rounds is solved exactly. On a CPU an exact solve
/// costs about as much as these rounds, so handing over at this point at most doubles the cost of
/// the better choice.
constexpr int kMaxRounds = 1000 / kRound;

/// On a GPU, the splitting's sweeps are cheap compared with interior-point iterations, so a GPU
/// takes more sweeps than a CPU does.
constexpr StartRule kGpuStartRule{.most_sweeps = 600, .settled = 0.0015F, .hopeless = 1e30F};
/// On a GPU, refining a Newton step is cheaper than assembling its matrix, so the working set is
/// smaller than on a CPU.
constexpr double kGpuWorkingRatio = 24;
/// While it looks for starting points, the host drops the finished jobs after this many rounds.
constexpr int kStartRoundsEach = 8;
/// Computing a metric takes the host milliseconds, and its matrix V saves little unless one product
/// serves many jobs. So starting points are sought only if at least this many jobs share the
/// metric, or if the batch has at most this many metrics.
constexpr int kJobsToShare = 8;

}  // namespace

SplittingPath::SplittingPath(Backend& backend, std::shared_ptr<const MatrixSet> matrices, Goal goal,
                             BatchSize size, double seconds, FamilyPoser pose)
    : backend_(&backend),
      matrices_(std::move(matrices)),
      goal_(goal),
      seconds_(seconds),
      pose_(std::move(pose)),
      metric_(matrices_->shape()),
      engine_(backend.make_splitting(matrices_->shape(), size.jobs)),
      view_{{matrices_->shape()}},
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
  const ScaledMatrix& scaled = (*matrices_)[matrix];
  const Shape& shape = matrices_->shape();
  const MetricProblems problems = pose_(family, matrix);
  std::vector<float> v;
  if (goal_ == Goal::settle ? metric_.fit(scaled, problems)
                            : suits_start(shape, scaled.columns, problems.typical) &&
                                  metric_.fit(scaled, problems) && metric_.serves_starts())
    v = metric_.projector();
  if (!v.empty()) {
    held = {{*backend_, engine_->lay_out(std::move(v), shape.rows, shape.rows + scaled.columns)},
            {*backend_, metric_.arrays()},
            {},
            {0, scaled.columns, metric_.view()}};
    held.blank.metric.projector = held.projector.data();
    held.blank.metric.arrays = held.arrays.data();
    if (goal_ != Goal::settle) add_gram(scaled, problems.typical, held);
  }
  return metrics_.emplace(std::pair{family, matrix}, std::move(held)).first->second.blank;
}

void SplittingPath::add_gram(const ScaledMatrix& matrix, const Problem& typical, Held& held) const {
  const auto upload = [&]<class T>(std::span<const T> values) {
    return reinterpret_cast<const T*>(
        held.gram.emplace_back(*backend_, std::as_bytes(values)).data());
  };
  GramView view{upload(metric_.gram()), kGpuWorkingRatio};
  if (goal_ == Goal::start_single) {
    if (const std::optional<Whitening> made = make_whitening(matrices_->shape(), matrix, typical)) {
      view = {view.gram,
              view.working_ratio,
              upload(std::span(made->whitening)),
              upload(std::span(made->whitened)),
              upload(std::span(made->whitened_gram)),
              made->targets};
    }
  }
  held.blank.metric.gram = upload(std::span<const GramView>(&view, 1));
}

bool SplittingPath::solve(const BatchView& batch, int count) {
  const Deadline deadline(seconds_);
  view_ = {batch, states_.data(), work_.data(), progress_.data(),
           goal_ == Goal::settle ? StartRule{} : kGpuStartRule};
  jobs_.resize(count);
  backend_->download(jobs_.data(), batch.jobs, count * sizeof(Job));
  handed_over_.clear();
  choose_jobs();
  if (!running_.empty() && goal_ == Goal::settle) {
    iterate(deadline);
  } else if (!running_.empty()) {
    find_starts();
  }
  return std::ranges::any_of(jobs_, &Job::open);
}

/// Fills running_ with the jobs to run, sorted by their metric.
void SplittingPath::choose_jobs() {
  running_.clear();
  for (int job = 0; job < std::ssize(jobs_); ++job) {
    if (jobs_[job].open() && jobs_[job].family >= 0) running_.emplace_back().job = job;
  }
  const auto key = [&](const SplittingJob& own) {
    return std::pair(jobs_[own.job].family, jobs_[own.job].matrix);
  };
  std::ranges::sort(running_, {},
                    [&](const SplittingJob& own) { return std::pair(key(own), own.job); });
  int metrics = 0;
  for (std::size_t k = 0; k < running_.size(); ++k)
    metrics += k == 0 || key(running_[k]) != key(running_[k - 1]) ? 1 : 0;
  for (auto first = running_.begin(); first != running_.end();) {
    const auto [family, matrix] = key(*first);
    const auto last = std::ranges::upper_bound(first, running_.end(), key(*first), {}, key);
    const bool pays =
        goal_ == Goal::settle || metrics <= kJobsToShare || last - first >= kJobsToShare;
    const SplittingJob blank = pays ? metric_for(family, matrix) : SplittingJob{};
    for (; first != last; ++first) *first = {first->job, blank.columns, blank.metric};
  }
  std::erase_if(running_, [](const SplittingJob& own) { return own.metric.projector == nullptr; });
}

void SplittingPath::find_starts() {
  const Stopwatch watch;
  engine_->run(view_, running_, LoadJob{});
  while (!running_.empty()) {
    poll_interrupt();
    engine_->advance(view_, running_, kStartRoundsEach);
    drop_stopped();
  }
  engine_->run(view_, handed_over_, WriteStart{});
  sweeping_seconds_ += watch.seconds();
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
    // The iteration stops once there is time for only two more rounds, since their duration varies.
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
  Profile profile{sizeof(float) * static_cast<std::size_t>(view_.work_size() + view_.state_size())};
  profile.seconds[kStartingSweeps] = sweeping_seconds_;
  return profile;
}

}  // namespace deepcgs::detail
