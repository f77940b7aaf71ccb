#pragma once

// Helpers that are shared by the solve of a QpBatch and by its gradient.

#include "deepcgs/qp.hpp"
#include "src/backend/choice.hpp"

namespace deepcgs::detail {

template <class T>
const T& entry(const std::vector<T>& list, std::size_t instance) {
  return list[list.size() > 1 ? instance : 0];
}

// The following functions throw InputError if the sizes are inconsistent.

/// Returns the size of the batch, given the number of instances in each named argument. Each
/// argument must have one instance, or as many as the batch.
std::size_t count_instances(std::initializer_list<std::pair<const char*, std::size_t>> counts);
std::size_t count_instances(const QpBatch& batch);
/// `name` is the argument that gave the number of variables.
void require_supported(const char* name, Eigen::Index variables, Eigen::Index rows);
[[noreturn]] void refuse_size(const char* name, Eigen::Index rows, Eigen::Index columns,
                              Eigen::Index wanted_rows, Eigen::Index wanted_columns);

template <class Matrix>
void require_size(const char* name, const Eigen::EigenBase<Matrix>& item, Eigen::Index rows,
                  Eigen::Index columns) {
  if ((item.rows() != rows || item.cols() != columns) && (rows > 0 || item.size() > 0))
    refuse_size(name, item.rows(), item.cols(), rows, columns);
}

/// Throws InputError for a finite P that is not symmetric and semidefinite.
void require_convex(const Eigen::MatrixXd& p);

/// Implements solve_qp(). An unusable P throws InputError if it is `shared` by the batch. Otherwise
/// only its own instance fails.
std::vector<QpResult> solve_by_interior_point(const QpBatch& batch, const SolverSettings& settings,
                                              bool shared);

inline bool shares_matrices(const QpBatch& batch) {
  return batch.P.size() == 1 && batch.A.size() == 1;
}

/// Returns the back end for `count` instances. For `automatic`, `probe` is called to run the first
/// few of them on each processor.
std::unique_ptr<Backend> backend_for(const SolverSettings& settings, std::size_t count,
                                     const std::function<ProbeResult(Backend&, int)>& probe);

/// Returns how many instances of the batch the back end takes at a time.
std::size_t chunk_size(const QpBatch& batch, const Backend& backend, std::size_t count);

/// Implements gradient(), passing each instance's gradient to `take` in turn. The reference is
/// valid only during that call.
void for_each_gradient(const QpBatch& batch, const std::vector<QpResult>& results,
                       const std::vector<Eigen::VectorXd>& dx, const SolverSettings& settings,
                       const std::function<void(const QpGradient&)>& take);

}  // namespace deepcgs::detail
