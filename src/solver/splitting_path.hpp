#pragma once

#include <functional>
#include <map>

#include "kernels/base/deadline.hpp"
#include "kernels/solver/splitting/engine.hpp"
#include "kernels/solver/splitting/metric.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// Runs the operator-splitting iteration on the jobs that name a family (see Families). When an
/// exact path has to solve a job instead, its answer becomes that job's next warm start.
class SplittingPath final : public SolverPath {
 public:
  enum class Goal {
    settle,  ///< Find approximate answers, and store only their rows.
    /// Find starting points for a GPU's interior-point method. The CPU uses CpuStart instead.
    start,
    start_single,  ///< As `start`, and also prepare the data for factorising in single precision.
  };
  /// Returns the problems to which a family's metric is fitted. They must stay valid until the next
  /// call.
  using FamilyPoser = std::function<MetricProblems(int family, int matrix)>;

  /// Under a time limit, a job is handed over to the exact paths only while kHandOverFraction of
  /// the limit is left. The exact paths may then use kExactFraction of the limit. The difference
  /// leaves time for their last iteration.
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

  /// Computes a metric in advance. Otherwise it is computed when a job first needs it.
  void prepare(int family, int matrix) { metric_for(family, matrix); }
  /// Discards the metrics. Call this when the family indices change their meaning.
  void drop_metrics() { metrics_.clear(); }

 private:
  struct Held {
    Buffer<float> projector;
    Buffer<float> arrays;
    std::vector<Buffer<std::byte>> gram;  ///< The GramView and its arrays.
    /// A template for the jobs that use this metric. Its projector is null if no metric could be
    /// made.
    SplittingJob blank;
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
