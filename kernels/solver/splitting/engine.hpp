#pragma once

#include <span>
#include <variant>
#include <vector>

#include "kernels/solver/splitting/write_start.hpp"

namespace deepcgs::detail {

/// The number of iterations in a round. Each round ends with a stop test, which costs two more
/// passes over the vectors.
inline constexpr int kRound = 5;

/// Runs one round on the host. each(stage) must run the stage on every job that is still running.
template <class Each, class Project>
void run_round(const Each& each, const Project& project) {
  for (int iteration = 1; iteration <= kRound; ++iteration) {
    if (iteration == kRound) each(RememberT{});
    project();
    each(AdvanceRows{});
  }
  each(JudgeJob{kRound});
}

/// The stages that run outside the rounds, on jobs that may have stopped.
using JobTask = std::variant<LoadJob, CutShort, LearnFromExact, WriteStart>;

/// A back end's side of the splitting. The jobs passed to it are sorted by metric.
class SplittingEngine {
 public:
  virtual ~SplittingEngine() = default;
  /// Converts a column-major V to this back end's layout of MetricView::projector.
  virtual std::vector<float> lay_out(std::vector<float> v, int rows, int length) const = 0;
  virtual void run(const SplittingView& view, std::span<const SplittingJob> jobs,
                   const JobTask& task) = 0;
  /// Runs that many rounds on each job, or until it stops.
  virtual void advance(const SplittingView& view, std::span<const SplittingJob> jobs,
                       int rounds) = 0;
  /// How many rounds to run before the host next asks which jobs have settled.
  virtual int rounds_after(int done, std::span<const SplittingJob> jobs) const = 0;
};

/// Calls use(first, count) for each run of at most `most` jobs that share a metric.
template <class Use>
void for_each_group(std::span<const SplittingJob> jobs, int most, const Use& use) {
  for (int first = 0, last = 0; first < std::ssize(jobs); first = last) {
    while (last < std::ssize(jobs) && last - first < most &&
           jobs[last].metric.projector == jobs[first].metric.projector)
      ++last;
    use(first, last - first);
  }
}

}  // namespace deepcgs::detail
