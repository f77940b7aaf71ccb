#include "python/bindings/stacks.hpp"
#include "src/solver/qp_batch.hpp"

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
  const std::size_t count = solved.results.size();
  const Eigen::Index n = solved.batch.q.front().size();
  const Eigen::Index m = solved.batch.A.front().rows();
  std::array stacks = {Stack(count, n, n), Stack(count, n, 1), Stack(count, m, n),
                       Stack(count, m, 1), Stack(count, m, 1)};
  auto& [p, q, a, l, u] = stacks;
  std::vector<std::string> statuses;
  const auto take = [&](const QpGradient& own) {
    stacks[0].push(own.P);
    stacks[1].push(own.q);
    stacks[2].push(own.A);
    stacks[3].push(own.l);
    stacks[4].push(own.u);
    statuses.emplace_back(to_string(own.status));
  };
  without_gil(
      [&] { detail::for_each_gradient(solved.batch, solved.results, dx, solved.settings, take); });
  return nb::make_tuple(p.array(), q.array(), a.array(), l.array(), u.array(), statuses);
}

}  // namespace

void bind_qp(nb::module_& module) {
  module.def("solve_qp", solve_qps);
  nb::class_<SolvedQps>(module, "SolvedQps").def("rows", rows_of).def("gradient", qp_gradients);
}

}  // namespace deepcgs::python
