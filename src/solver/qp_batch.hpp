#pragma once

// What solving a QpBatch and differentiating it have in common.

#include "deepcgs/qp.hpp"
#include "src/backend/choice.hpp"

namespace deepcgs::detail {

template <class T>
const T& entry(const std::vector<T>& list, std::size_t instance) {
  return list[list.size() > 1 ? instance : 0];
}

/// Throws InputError for sizes that do not fit.
std::size_t count_instances(const QpBatch& batch);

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
