#pragma once

// The fastest way to solve many small QPs of the form in qp.hpp, and to solve them again.

#include <cstddef>
#include <memory>
#include <vector>

#include "deepcgs/qp.hpp"

namespace deepcgs {

namespace detail {
class QpEngine;
class SolvedQps;
}  // namespace detail

/// The algorithm that a QpSolver uses.
enum class QpMethod {
  /// Small strictly convex instances take Path::condensed. The interior-point method solves the
  /// other instances, and any whose condensed solution fails the check of its residuals.
  automatic,
  /// The interior-point method solves every instance.
  interior_point,
};

/// A view of one matrix that all instances share, or of one matrix for each instance.
class MatrixStack {
 public:
  /// The distances between neighbouring entries of an array, counted in doubles.
  struct Strides {
    /// The distance from one instance's matrix to the next.
    Eigen::Index instance;
    /// The distance from one row to the next.
    Eigen::Index row;
    /// The distance from one column to the next.
    Eigen::Index column;
  };
  /// A read-only view of one instance's matrix.
  using View = Eigen::Map<const Eigen::MatrixXd, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

  // NOLINTBEGIN(google-explicit-constructor)
  /// Views one matrix that all instances share.
  MatrixStack(const Eigen::MatrixXd& matrix)
      : MatrixStack(matrix.data(), 1, matrix.rows(), matrix.cols(), {0, 1, matrix.rows()}) {}
  /// Views a list with one matrix for each instance.
  MatrixStack(const std::vector<Eigen::MatrixXd>& matrices)
      : list_(matrices.data()), count_(matrices.size()) {}
  /// Evaluates any other Eigen expression, and keeps the result as the shared matrix.
  template <class Derived>
  MatrixStack(const Eigen::EigenBase<Derived>& matrix)
      : kept_(std::make_shared<Eigen::MatrixXd>(matrix.derived())), list_(kept_.get()), count_(1) {}
  // NOLINTEND(google-explicit-constructor)
  /// Views an array of `count` matrices. In C order, its strides are {rows * columns, columns, 1}.
  MatrixStack(const double* data, std::size_t count, Eigen::Index rows, Eigen::Index columns,
              Strides strides)
      : data_(data), count_(count), rows_(rows), columns_(columns), strides_(strides) {}

  /// Returns the number of matrices, which is 1 for a shared matrix.
  std::size_t size() const { return count_; }
  /// Returns the matrix of an instance.
  View operator[](std::size_t instance) const {
    const auto k = static_cast<Eigen::Index>(count_ > 1 ? instance : 0);
    if (list_ != nullptr)
      return {list_[k].data(), list_[k].rows(), list_[k].cols(), {list_[k].rows(), 1}};
    return {data_ + k * strides_.instance, rows_, columns_, {strides_.column, strides_.row}};
  }

 private:
  std::shared_ptr<const Eigen::MatrixXd> kept_;
  const Eigen::MatrixXd* list_ = nullptr;
  const double* data_ = nullptr;
  std::size_t count_;
  Eigen::Index rows_ = 0;
  Eigen::Index columns_ = 0;
  Strides strides_{};
};

/// The results of one call of QpSolver::solve(). Later solves and updates do not change them, and
/// they may outlive the solver.
class QpResults {
 public:
  /// Returns the number of instances.
  std::size_t size() const;
  /// Returns the solutions, with a column for each instance. The view is valid for as long as the
  /// results exist.
  Eigen::Map<const Eigen::MatrixXd> x() const;
  /// Returns the Lagrange multipliers, with a column for each instance. The view is valid for as
  /// long as the results exist.
  Eigen::Map<const Eigen::MatrixXd> y() const;
  /// Returns the status of an instance. Throws InputError unless `instance` is below size().
  Status status(std::size_t instance) const;
  /// Returns a copy of one instance's whole result. On Path::condensed, `iterations` counts the
  /// rows that entered or left the active set. Throws InputError unless `instance` is below size().
  QpResult operator[](std::size_t instance) const;

  /// Returns the gradient of Σ dx·x for each instance, like gradient() in qp.hpp, but reuses the
  /// factors of the solve. `dx` has a column for each instance, or one that all instances share.
  std::vector<QpGradient> gradient(const Eigen::Ref<const Eigen::MatrixXd>& dx) const;

 private:
  friend class QpSolver;
  explicit QpResults(std::shared_ptr<const detail::SolvedQps> solved)
      : solved_(std::move(solved)) {}

  std::shared_ptr<const detail::SolvedQps> solved_;
};

/// A solver for repeated QPs with the same P and A. It keeps their factors, and the last active set
/// of each instance for a warm start. It copies the matrices, so later changes to yours have no
/// effect until you pass them to an update. Threads that share a solver take turns.
class QpSolver {
 public:
  /// Prepares a solver for the constraints l ≤ A x ≤ u. Throws InputError in the same cases as
  /// solve_qp().
  QpSolver(const MatrixStack& P, const MatrixStack& A, const SolverSettings& settings = {},
           QpMethod method = QpMethod::automatic);
  /// Prepares a solver for the bounds l ≤ x ≤ u.
  explicit QpSolver(const MatrixStack& P, const SolverSettings& settings = {},
                    QpMethod method = QpMethod::automatic);
  /// Moves a solver.
  QpSolver(QpSolver&&) noexcept;
  /// Replaces this solver by moving another into it.
  QpSolver& operator=(QpSolver&&) noexcept;
  ~QpSolver();

  /// Solves a batch of QPs. Each of `q`, `l` and `u` has a column for every instance, or one column
  /// that all instances share. If the batch has the same size as the last one, each instance starts
  /// from its last active set, unless `warm_start` is false here or in the settings.
  QpResults solve(const Eigen::Ref<const Eigen::MatrixXd>& q,
                  const Eigen::Ref<const Eigen::MatrixXd>& l,
                  const Eigen::Ref<const Eigen::MatrixXd>& u, bool warm_start = true);

  /// Replaces P and A with matrices that have the same numbers of rows and columns. An update that
  /// throws changes nothing.
  void update(const MatrixStack& P, const MatrixStack& A);
  /// Replaces only P, in the same way as update().
  void update_P(const MatrixStack& P);  // NOLINT(readability-identifier-naming)
  /// Replaces only A, in the same way as update().
  void update_A(const MatrixStack& A);  // NOLINT(readability-identifier-naming)

 private:
  std::unique_ptr<detail::QpEngine> engine_;
};

}  // namespace deepcgs
