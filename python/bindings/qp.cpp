#include "deepcgs/qp.hpp"

#include "python/bindings/stacks.hpp"

namespace deepcgs::python {
namespace {

/// What a result keeps for its gradient.
struct SolvedQps {
  QpBatch batch;
  SolverSettings settings;
  std::vector<QpResult> results;
};

SolvedQps* solve_qps(const nb::dict& fields, const nb::dict& options) {
  auto solved = std::make_unique<SolvedQps>();
  QpBatch& batch = solved->batch;
  batch.P = unstacked(fields, "P");
  batch.A = unstacked(fields, "A");
  for (const auto& [name, list] : {std::pair{"q", &batch.q}, {"l", &batch.l}, {"u", &batch.u}}) {
    for (const Eigen::MatrixXd& column : unstacked(fields, name)) list->emplace_back(column);
  }
  read(options, detail::solver_options(solved->settings));
  solved->results = without_gil([&] { return solve_qp(batch, solved->settings); });
  return solved.release();
}

nb::list rows_of(const SolvedQps& solved) {
  nb::list rows;
  for (const QpResult& r : solved.results) {
    rows.append(nb::make_tuple(r.x, r.y, r.objective, to_string(r.status), r.iterations,
                               r.primal_residual, r.dual_residual, r.gap, to_string(r.path)));
  }
  return rows;
}

nb::tuple qp_gradients(const SolvedQps& solved, const nb::dict& fields) {
  std::vector<Eigen::VectorXd> dx;
  for (const Eigen::MatrixXd& column : unstacked(fields, "dx")) dx.emplace_back(column);
  const std::vector<QpGradient> found =
      without_gil([&] { return gradient(solved.batch, solved.results, dx, solved.settings); });
  return nb::make_tuple(stacked(found, &QpGradient::P), stacked(found, &QpGradient::q),
                        stacked(found, &QpGradient::A), stacked(found, &QpGradient::l),
                        stacked(found, &QpGradient::u), statuses(found));
}

}  // namespace

void bind_qp(nb::module_& module) {
  module.def("solve_qp", solve_qps);
  nb::class_<SolvedQps>(module, "SolvedQps").def("rows", rows_of).def("gradient", qp_gradients);
}

}  // namespace deepcgs::python
