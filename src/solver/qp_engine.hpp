#pragma once

// What QpSolver and the Python package have in common. The condensed path takes each instance
// first, and the interior-point method takes those that it leaves.

#include "src/solver/condensed_qps.hpp"

namespace deepcgs::detail {

/// Where a batch's gradients go: one instance after another, with matrices row by row.
struct GradientArrays {
  double* p;
  double* q;
  double* a;
  double* l;
  double* u;
  Status* status;
};

/// The answers of one solve, with all that their gradients need.
class SolvedQps {
 public:
  SolvedQps(const QpShape& own, int count)
      : shape(own), answers(std::make_shared<QpAnswers>(own, count)) {}

  Path path(int instance) const;
  QpResult result(int instance) const;
  /// Throws InputError for a `dx` of the wrong size.
  void gradient(const Columns& dx, const GradientArrays& into) const;

  QpShape shape;
  std::shared_ptr<QpAnswers> answers;
  SolverSettings settings;
  std::shared_ptr<CondensedQps> condensed;  ///< Null if that path took no instance.
  /// The instances that the interior-point method took, in order, with their data and results.
  std::vector<int> judged;
  QpBatch judged_batch;
  std::vector<QpResult> judged_results;

 private:
  const QpResult* judged_result(int instance) const;
  void condensed_gradient(const Columns& dx, const GradientArrays& into) const;
};

class QpEngine {
 public:
  /// A null `a` stands for the identity. One that is not `kept` serves a single solve, and its
  /// matrices must last until that has ended. The caller has validated the settings.
  QpEngine(const MatrixStack& p, const MatrixStack* a, const SolverSettings& settings,
           QpMethod method, bool kept);

  std::shared_ptr<const SolvedQps> solve(const Columns& q, const Columns& l, const Columns& u,
                                         bool warm_start);
  /// A null matrix stays as it is.
  void update(const MatrixStack* p, const MatrixStack* a);

  const QpShape& shape() const { return shape_; }

 private:
  std::shared_ptr<StoredMatrices> store(const MatrixStack& source, bool is_p) const;
  void choose_backend(const Columns& q, const Columns& l, const Columns& u, int count);
  /// Gives the instances that have no verdict yet to extended precision, and lists those that are
  /// still without one.
  void settle(const Columns& q, const Columns& l, const Columns& u, SolvedQps& solved) const;
  QpBatch batch_of(const Columns& q, const Columns& l, const Columns& u,
                   std::span<const int> instances) const;

  QpShape shape_;
  bool kept_;
  bool condenses_;
  bool has_backend_ = false;
  std::shared_ptr<QpWorkspace> workspace_;
  std::shared_ptr<CondensedQps> condensed_;
  /// The last answers, whose active sets start the next solve.
  std::shared_ptr<const QpAnswers> last_;
};

}  // namespace deepcgs::detail
