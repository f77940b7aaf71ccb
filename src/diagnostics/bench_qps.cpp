// The benchmark's batches of small QPs, timed from the host's arrays to the host's results.

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "src/diagnostics/bench.hpp"
#include "src/diagnostics/qp_workload.hpp"

namespace deepcgs::detail {
namespace {

/// The limit on the entries of all the instances' P together. With their A, copies and factors,
/// such a batch takes 1 GB.
constexpr int kMostEntries = 1 << 23;
constexpr double kMostError = 1e-6;

/// The time of a cold solve includes setting up the solver.
Samples measure(const SmallQps& qps, bool again, const SolverSettings& settings, int repeats,
                double& error) {
  std::optional<QpSolver> solver;
  Samples rates;
  for (int repeat = -1; repeat < repeats; ++repeat) {
    const double scale = repeat % 2 == 0 ? 1.01 : 1;
    const Eigen::MatrixXd q = scale * qps.q;
    const Eigen::MatrixXd l = scale * qps.l;
    const Eigen::MatrixXd u = scale * qps.u;
    if (!again) solver.reset();
    const auto start = std::chrono::steady_clock::now();
    if (!solver) solver = qps.solver(settings);
    const QpResults results = solver->solve(q, l, u);
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    error = std::max(error, qps.error(results, scale));
    if (repeat >= 0) rates.values.push_back(static_cast<double>(results.size()) / taken.count());
  }
  return rates;
}

}  // namespace

BenchJson qp_row(const BenchRig& rig, const std::string& kind, int variables, int batch) {
  batch = std::min(batch, kMostEntries / (variables * variables));
  const SmallQps qps(variables, batch,
                     kind == "shared"   ? SmallQps::kSharedMatrices
                     : kind == "bounds" ? SmallQps::kBoundsOnly
                                        : SmallQps::kOwnMatrices);
  double error = 0;
  const auto on = [&](BackendKind backend) {
    return measure(qps, kind == "again", {.backend = backend, .threads = rig.threads}, rig.repeats,
                   error);
  };
  const Samples tested = on(rig.tested.kind());
  BenchJson row = {{"qps", kind}, {"n", variables}, {"batch", batch}};
  add_rate(row, "solves_per_second", "solve_", tested);
  add_rate(row, "cpu_solves_per_second", "cpu_solve_",
           rig.on_gpu() ? on(BackendKind::cpu) : tested);
  row["error"] = error;
  if (error > kMostError)
    row["fault"] = std::isinf(error) ? "a QP was not solved on the condensed path"
                                     : fmt::format("an x is {:.2g} from the optimum", error);
  return row;
}

}  // namespace deepcgs::detail
