#pragma once

// What solving a QpBatch and differentiating it have in common.

#include "deepcgs/qp.hpp"
#include "src/backend/choice.hpp"

namespace deepcgs::detail {

template <class T>
const T& entry(const std::vector<T>& list, std::size_t instance) {
  return list[list.size() > 1 ? instance : 0];
}

// These throw InputError for sizes that do not fit.

/// From the instances that each named argument has, which are one or all.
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

/// solve_qp(). A P that cannot be solved with throws only if it is `shared`.
std::vector<QpResult> solve_by_interior_point(const QpBatch& batch, const SolverSettings& settings,
                                              bool shared);

inline bool shares_matrices(const QpBatch& batch) {
  return batch.P.size() == 1 && batch.A.size() == 1;
}

/// The back end for that many instances. For `automatic`, `probe` does the work of the first few.
std::unique_ptr<Backend> backend_for(const SolverSettings& settings, std::size_t count,
                                     const std::function<ProbeResult(Backend&, int)>& probe);

/// How many of its instances the back end takes at a time.
std::size_t chunk_size(const QpBatch& batch, const Backend& backend, std::size_t count);

/// gradient(), which lends each instance's to `take` in turn.
void for_each_gradient(const QpBatch& batch, const std::vector<QpResult>& results,
                       const std::vector<Eigen::VectorXd>& dx, const SolverSettings& settings,
                       const std::function<void(const QpGradient&)>& take);

}  // namespace deepcgs::detail
