#pragma once

// Holds the matrices of a batch of QPs with their factors, and launches the condensed path on them.

#include "deepcgs/qp_solver.hpp"
#include "kernels/solver/qp/launch.hpp"
#include "src/solver/qp_workspace.hpp"

namespace deepcgs::detail {

/// A matrix with one column for each instance, or a single column that all instances share.
using Columns = Eigen::Ref<const Eigen::MatrixXd>;

/// A copy of the user's P or A, in the layout of QpLaunch.
class StoredMatrices {
 public:
  /// The constructor copies nothing, so the source must stay valid until every matrix has been
  /// copied.
  explicit StoredMatrices(const MatrixStack& source);

  int count() const { return static_cast<int>(stack_.size()); }
  /// Refers to the source until finish() is called, and to the copy afterwards.
  const MatrixStack& stack() const { return stack_; }
  /// Copies the matrices of the instances from `first` to `last` − 1, unless copying has finished.
  /// A solve calls this for each range just before solving it, so that the matrices are in the
  /// cache.
  void copy(int first, int last) const;
  /// Declares that every matrix has been copied.
  void finish();
  /// Copies every matrix, and calls finish().
  void copy_all(QpWorkspace& workspace);
  /// Returns the matrices as an array in the workspace's memory.
  Strided<const double> array(QpWorkspace& workspace);

  /// If the matrices are P, their factors are kept here, so that they survive an update of A.
  Buffer<double> factors;

 private:
  MatrixStack stack_;
  bool copied_ = false;
  Offset size_each_;
  Buffer<double> on_host_;
  Buffer<double> on_gpu_;
};

/// The results of a launch, in host memory.
struct QpAnswers {
  QpAnswers(const QpShape& shape, int instances);

  /// Returns one instance's result, and labels it as coming from the condensed path.
  QpResult result(const QpShape& shape, int instance) const;
  /// Replaces that instance's x, y and outcome.
  void write(int instance, const QpResult& result) const;

  int count;
  Buffer<double> x;
  Buffer<double> y;
  Buffer<signed char> sides;
  Buffer<QpOutcome> outcomes;
  /// The workspace's generation when these answers were computed, if the workspace kept their
  /// factorised active sets. Otherwise it is −1.
  long generation = -1;
};

/// If the workspace is shared, the caller must hold its mutex.
class CondensedQps {
 public:
  /// A null `a` stands for the identity.
  CondensedQps(std::shared_ptr<QpWorkspace> workspace, std::shared_ptr<StoredMatrices> p,
               std::shared_ptr<StoredMatrices> a);

  /// Whether QPs of this shape are small enough. A solve on this path cannot be interrupted and has
  /// no time limit, so it must be brief.
  static bool suits(const QpShape& shape);
  /// Returns a rough solve time for one instance, which is used to share the work among threads.
  static double seconds_each(const QpShape& shape);

  struct Start {
    const QpAnswers* last = nullptr;  ///< Null for a cold start.
    /// Whether another solve may start from this one.
    bool keeps_columns = false;
    /// See QpLaunch::shift and QpLaunch::start_x. They may be used only for a single instance on
    /// the CPU, whose matrices have not been factorised yet.
    double shift = 0;
    const double* x = nullptr;
  };
  void solve(const Columns& q, const Columns& l, const Columns& u, const Start& start,
             QpAnswers& answers);

  /// Solves the adjoint problem of each instance whose outcome in `adjoints` is `solved` on entry.
  void differentiate(const QpAnswers& answers, const Columns& dx, QpAnswers& adjoints);

  const QpShape& shape() const { return shape_; }
  const std::shared_ptr<QpWorkspace>& workspace() const { return workspace_; }
  const std::shared_ptr<StoredMatrices>& p() const { return p_; }
  const std::shared_ptr<StoredMatrices>& a() const { return a_; }

 private:
  QpLaunch launch_for(QpStage stage, int count);
  bool shares_compliance(int count) const;
  void keep_spaces(QpLaunch& launch, bool with_columns);
  void run(QpLaunch launch, QpAnswers& answers);
  void run_on_cpu(QpLaunch launch, QpAnswers& answers);
  void run_on_gpu(QpLaunch launch, int workers, QpAnswers& answers);

  std::shared_ptr<QpWorkspace> workspace_;
  std::shared_ptr<StoredMatrices> p_;
  std::shared_ptr<StoredMatrices> a_;
  QpShape shape_;
  /// These two buffers and the factors of P are empty until a launch has filled them.
  Buffer<double> row_factors_;
  Buffer<double> compliance_;
};

}  // namespace deepcgs::detail
