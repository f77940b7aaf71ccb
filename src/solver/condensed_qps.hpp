#pragma once

// The matrices of a batch of QPs with their factors, and the launches of the condensed path on
// them.

#include "deepcgs/qp_solver.hpp"
#include "kernels/solver/qp/launch.hpp"
#include "src/solver/qp_workspace.hpp"

namespace deepcgs::detail {

/// A vector for each instance, or one for all.
using Columns = Eigen::Ref<const Eigen::MatrixXd>;

/// A copy of the user's P or A, in the layout of QpLaunch.
class StoredMatrices {
 public:
  /// It copies nothing yet, so the source must last until all has been copied.
  explicit StoredMatrices(const MatrixStack& source);

  int count() const { return static_cast<int>(stack_.size()); }
  /// The source, until finish().
  const MatrixStack& stack() const { return stack_; }
  /// Copies those instances' own matrices, unless that is done. A solve calls it as it goes, so
  /// that they are in the cache when it needs them.
  void copy(int first, int last) const;
  /// Declares that all have been copied.
  void finish();
  /// Copies all, and finishes.
  void copy_all(QpWorkspace& workspace);
  /// In the workspace's memory.
  Strided<const double> array(QpWorkspace& workspace);

  /// A P's factors are kept here, so that they outlast a change of A.
  Buffer<double> factors;

 private:
  MatrixStack stack_;
  bool copied_ = false;
  Offset size_each_;
  Buffer<double> on_host_;
  Buffer<double> on_gpu_;
};

/// What a launch gives, on the host.
struct QpAnswers {
  QpAnswers(const QpShape& shape, int instances);

  /// As the condensed path's.
  QpResult result(const QpShape& shape, int instance) const;
  /// Replaces that instance's x, y and outcome.
  void write(int instance, const QpResult& result) const;

  int count;
  Buffer<double> x;
  Buffer<double> y;
  Buffer<signed char> sides;
  Buffer<QpOutcome> outcomes;
  /// That of the workspace, if its spaces were left with these active sets.
  long generation = -1;
};

/// The caller holds the workspace's mutex, if the workspace is shared.
class CondensedQps {
 public:
  /// A null `a` stands for the identity.
  CondensedQps(std::shared_ptr<QpWorkspace> workspace, std::shared_ptr<StoredMatrices> p,
               std::shared_ptr<StoredMatrices> a);

  /// A solve on this path cannot be interrupted and has no time limit, so it must be brief.
  static bool suits(const QpShape& shape);
  /// A rough time for one instance, by which work is shared among threads.
  static double seconds_each(const QpShape& shape);

  struct Start {
    const QpAnswers* last = nullptr;  ///< Null for a cold start.
    /// Whether another solve may start from this one.
    bool keeps_columns = false;
    /// As in QpLaunch. They serve one instance on the CPU, with matrices that are yet to be solved.
    double shift = 0;
    const double* x = nullptr;
  };
  void solve(const Columns& q, const Columns& l, const Columns& u, const Start& start,
             QpAnswers& answers);

  /// Solves the adjoints of those of `answers` whose outcome in `adjoints` is `solved`.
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
  /// These, and the factors of P, are empty until a launch has filled them.
  Buffer<double> row_factors_;
  Buffer<double> compliance_;
};

}  // namespace deepcgs::detail
