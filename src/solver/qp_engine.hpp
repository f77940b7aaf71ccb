#pragma once

// The engine behind both QpSolver and the Python package. The condensed path tries each instance
// first, and the interior-point method solves the instances that remain.

#include "src/solver/condensed_qps.hpp"

namespace deepcgs::detail {

/// The destination of a batch's gradients. The instances follow one another, and matrices are
/// row-major.
struct GradientArrays {
  double* p;
  double* q;
  double* a;
  double* l;
  double* u;
  Status* status;
};

/// The answers of one solve, with everything needed to compute their gradients.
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
  std::shared_ptr<CondensedQps> condensed;  ///< Null if the condensed path was not used.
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
  /// A null `a` stands for the identity. An engine that is not `kept` serves a single solve, and
  /// the caller's matrices must stay valid until that solve ends. The caller must have validated
  /// the settings.
  QpEngine(const MatrixStack& p, const MatrixStack* a, const SolverSettings& settings,
           QpMethod method, bool kept);

  std::shared_ptr<const SolvedQps> solve(const Columns& q, const Columns& l, const Columns& u,
                                         bool warm_start);
  /// Replaces P and A. A null pointer leaves that matrix unchanged.
  void update(const MatrixStack* p, const MatrixStack* a);

  const QpShape& shape() const { return shape_; }

 private:
  std::shared_ptr<StoredMatrices> store(const MatrixStack& source, bool is_p) const;
  void choose_backend(const Columns& q, const Columns& l, const Columns& u, int count);
  /// Checks the instances that are not yet solved in extended precision. Those that are still
  /// neither solved nor proved infeasible are listed in `solved.judged`.
  void settle(const Columns& q, const Columns& l, const Columns& u, SolvedQps& solved) const;
  QpBatch batch_of(const Columns& q, const Columns& l, const Columns& u,
                   std::span<const int> instances) const;

  QpShape shape_;
  bool kept_;
  bool condenses_;
  bool has_backend_ = false;
  std::shared_ptr<QpWorkspace> workspace_;
  std::shared_ptr<CondensedQps> condensed_;
  /// The last answers, whose active sets are the warm start of the next solve.
  std::shared_ptr<const QpAnswers> last_;
};

}  // namespace deepcgs::detail
