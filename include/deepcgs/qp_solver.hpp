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

enum class QpMethod {
  /// Small strictly convex instances take Path::condensed. The interior-point method takes the
  /// others, and any whose answer fails the check of its residuals.
  automatic,
  interior_point,
};

/// A view of one matrix that all instances share, or of one for each instance.
class MatrixStack {
 public:
  /// The distances between entries, in doubles.
  struct Strides {
    Eigen::Index instance;
    Eigen::Index row;
    Eigen::Index column;
  };
  using View = Eigen::Map<const Eigen::MatrixXd, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

  // NOLINTBEGIN(google-explicit-constructor)
  MatrixStack(const Eigen::MatrixXd& matrix)
      : MatrixStack(matrix.data(), 1, matrix.rows(), matrix.cols(), {0, 1, matrix.rows()}) {}
  MatrixStack(const std::vector<Eigen::MatrixXd>& matrices)
      : list_(matrices.data()), count_(matrices.size()) {}
  /// Any other Eigen expression is evaluated, and kept.
  template <class Derived>
  MatrixStack(const Eigen::EigenBase<Derived>& matrix)
      : kept_(std::make_shared<Eigen::MatrixXd>(matrix.derived())), list_(kept_.get()), count_(1) {}
  // NOLINTEND(google-explicit-constructor)
  /// An array of three axes. In C's order its strides are {rows * columns, columns, 1}.
  MatrixStack(const double* data, std::size_t count, Eigen::Index rows, Eigen::Index columns,
              Strides strides)
      : data_(data), count_(count), rows_(rows), columns_(columns), strides_(strides) {}

  std::size_t size() const { return count_; }
  /// That instance's matrix.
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

/// The results of one solve. Later solves and updates do not change them, and they may outlive the
/// solver.
class QpResults {
 public:
  std::size_t size() const;
  /// These have a column for each instance, and last as long as the results do.
  Eigen::Map<const Eigen::MatrixXd> x() const;
  Eigen::Map<const Eigen::MatrixXd> y() const;
  Status status(std::size_t instance) const;
  /// All of one instance's result, as a copy. On Path::condensed, `iterations` counts the rows that
  /// entered or left the active set. Like status(), it throws InputError for an instance beyond
  /// size().
  QpResult operator[](std::size_t instance) const;

  /// As gradient() in qp.hpp, with the factors that the solve left behind. `dx` has a column for
  /// each instance, or one for all.
  std::vector<QpGradient> gradient(const Eigen::Ref<const Eigen::MatrixXd>& dx) const;

 private:
  friend class QpSolver;
  explicit QpResults(std::shared_ptr<const detail::SolvedQps> solved)
      : solved_(std::move(solved)) {}

  std::shared_ptr<const detail::SolvedQps> solved_;
};

/// Keeps P and A with their factors, and each instance's last active set. It copies the matrices,
/// so later changes to yours have no effect until you pass them to an update. Threads that share a
/// solver take turns.
class QpSolver {
 public:
  /// Throws InputError as solve_qp() does.
  QpSolver(const MatrixStack& P, const MatrixStack& A, const SolverSettings& settings = {},
           QpMethod method = QpMethod::automatic);
  /// The bounds are on x itself.
  explicit QpSolver(const MatrixStack& P, const SolverSettings& settings = {},
                    QpMethod method = QpMethod::automatic);
  QpSolver(QpSolver&&) noexcept;
  QpSolver& operator=(QpSolver&&) noexcept;
  ~QpSolver();

  /// Each argument has a column for every instance, or one for all. An instance starts from its
  /// last active set if the batch has the same size, unless `warm_start` is false here or in the
  /// settings.
  QpResults solve(const Eigen::Ref<const Eigen::MatrixXd>& q,
                  const Eigen::Ref<const Eigen::MatrixXd>& l,
                  const Eigen::Ref<const Eigen::MatrixXd>& u, bool warm_start = true);

  /// The new matrices have the rows and columns of the old ones. An update that throws changes
  /// nothing.
  void update(const MatrixStack& P, const MatrixStack& A);
  void update_P(const MatrixStack& P);  // NOLINT(readability-identifier-naming)
  void update_A(const MatrixStack& A);  // NOLINT(readability-identifier-naming)

 private:
  std::unique_ptr<detail::QpEngine> engine_;
};

}  // namespace deepcgs
