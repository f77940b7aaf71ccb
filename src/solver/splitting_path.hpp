#pragma once

#include <functional>
#include <map>

#include "kernels/base/deadline.hpp"
#include "kernels/solver/splitting/engine.hpp"
#include "kernels/solver/splitting/metric.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// Runs the splitting on the jobs that name a family, and learns from the exact paths' answers to
/// those that it does not settle.
class SplittingPath final : public SolverPath {
 public:
  enum class Goal {
    settle,  ///< Approximate answers, of which it stores only the rows.
    start,   ///< Starts for a GPU's interior-point method. The CPU's finds its own, with CpuStart.
    start_single,  ///< The same, with what factors in single precision need.
  };
  /// Gives what a family's metric is to suit. The problems must be good until the next call.
  using FamilyPoser = std::function<MetricProblems(int family, int matrix)>;

  /// With a time limit it hands a job over only while this fraction of it is left, and the exact
  /// paths must keep to kExactFraction. The difference is room for their last iteration.
  static constexpr double kHandOverFraction = 2.0 / 3;
  static constexpr double kExactFraction = 0.5;

  /// `seconds` is the time limit of a whole solve.
  SplittingPath(Backend& backend, std::shared_ptr<const MatrixSet> matrices, Goal goal,
                BatchSize size, double seconds, FamilyPoser pose);

  bool solve(const BatchView& batch, int count) override;
  void review(const BatchView& batch) override;
  void forget() override;
  void start_profile() override { sweeping_seconds_ = 0; }
  Profile profile() const override;

  /// Makes a metric now, which is otherwise made when a job first needs it.
  void prepare(int family, int matrix) { metric_for(family, matrix); }
  /// For when the families have changed their meaning.
  void drop_metrics() { metrics_.clear(); }

 private:
  struct Held {
    Buffer<float> projector;
    Buffer<float> arrays;
    std::vector<Buffer<std::byte>> gram;  ///< The GramView and its arrays.
    SplittingJob blank;  ///< It names no job, and has no projector if there is no metric.
  };
  const SplittingJob& metric_for(int family, int matrix);
  void add_gram(const ScaledMatrix& matrix, const Problem& typical, Held& held) const;
  void choose_jobs();
  void iterate(const Deadline& deadline);
  void find_starts();
  void drop_stopped();

  Backend* backend_;
  std::shared_ptr<const MatrixSet> matrices_;
  Goal goal_;
  double seconds_;
  FamilyPoser pose_;
  Metric metric_;
  std::unique_ptr<SplittingEngine> engine_;
  SplittingView view_;
  Buffer<float> states_;
  Buffer<float> work_;
  Buffer<JobProgress> progress_;
  std::map<std::pair<int, int>, Held> metrics_;
  double sweeping_seconds_ = 0;
  std::vector<Job> jobs_;
  std::vector<SplittingJob> running_;
  std::vector<SplittingJob> handed_over_;
};

}  // namespace deepcgs::detail
