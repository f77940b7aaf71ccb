#pragma once

#include <functional>
#include <map>

#include "kernels/base/deadline.hpp"
#include "kernels/solver/splitting/engine.hpp"
#include "src/backend/backend.hpp"
#include "src/solver/metric.hpp"

namespace deepcgs::detail {

/// Settles the jobs that name a family, approximately, and learns from the exact paths' answers to
/// the rest. It stores only the rows of a solution.
class SplittingPath final : public SolverPath {
 public:
  using MetricMaker = std::function<std::optional<Metric>(int family, int matrix)>;

  /// With a time limit it hands a job over only while this fraction of it is left, and the exact
  /// paths must keep to kExactFraction. The difference is room for their last iteration.
  static constexpr double kHandOverFraction = 2.0 / 3;
  static constexpr double kExactFraction = 0.5;

  /// `seconds` is the time limit of a whole solve.
  SplittingPath(Backend& backend, const Shape& shape, BatchSize size, double seconds,
                MetricMaker make);

  bool solve(const BatchView& batch, int count) override;
  void review(const BatchView& batch) override;
  void forget() override;
  Profile profile() const override;

  /// Makes a metric now, which is otherwise made when a job first needs it.
  void prepare(int family, int matrix) { metric_for(family, matrix); }
  /// For when the families have changed their meaning.
  void drop_metrics() { metrics_.clear(); }

 private:
  struct Held {
    Buffer<float> projector;
    Buffer<float> arrays;
    SplittingJob blank;  ///< It names no job, and has no projector if there is no metric.
  };
  const SplittingJob& metric_for(int family, int matrix);
  void iterate(const Deadline& deadline);
  void drop_stopped();

  Backend* backend_;
  double seconds_;
  MetricMaker make_;
  std::unique_ptr<SplittingEngine> engine_;
  SplittingView view_;
  Buffer<float> states_;
  Buffer<float> work_;
  Buffer<JobProgress> progress_;
  std::map<std::pair<int, int>, Held> metrics_;
  std::vector<Job> jobs_;
  std::vector<SplittingJob> running_;
  std::vector<SplittingJob> handed_over_;
};

}  // namespace deepcgs::detail
