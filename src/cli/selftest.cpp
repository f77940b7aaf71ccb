#include <fmt/format.h>

#include <cmath>

#include "deepcgs/qp.hpp"
#include "src/cli/commands.hpp"
#include "src/cli/ship_workload.hpp"

namespace deepcgs::cli {
namespace {

/// As a share of an input's range.
constexpr double kInputTolerance = 1e-3;
/// The difference at which an audit warns.
constexpr double kFastTolerance = 0.05;

bool report(const std::string& name, double error, double tolerance) {
  const bool passed = error <= tolerance;
  fmt::print("{:<52} error {:8.1e}, limit {:g}: {}\n", name, error, tolerance,
             passed ? "ok" : "FAILED");
  std::fflush(stdout);
  return passed;
}

/// The point of a box nearest to −q is known, and the last instance is infeasible.
bool test_qps(BackendKind kind) {
  constexpr int kSize = 8;
  QpBatch batch{{Eigen::MatrixXd::Identity(kSize, kSize)},
                {},
                {Eigen::MatrixXd::Identity(kSize + 1, kSize)},
                {},
                {Eigen::VectorXd::Ones(kSize + 1)}};
  batch.A[0].row(kSize).setConstant(-0.1);
  for (int k = 0; k < 5; ++k) {
    batch.q.emplace_back(Eigen::VectorXd::LinSpaced(kSize, -2.1 - k, 1.7));
    batch.l.emplace_back(-batch.u[0]);
  }
  batch.l.back()[kSize] = 0.9;
  SolverSettings settings;
  settings.backend = kind;
  const std::vector<QpResult> results = solve_qp(batch, settings);
  double error = results.back().status == Status::primal_infeasible ? 0 : kInfinity;
  for (std::size_t k = 0; k + 1 < results.size(); ++k) {
    const Eigen::VectorXd expected = (-batch.q[k]).cwiseMax(-1).cwiseMin(1);
    error = std::max(error, results[k].status == Status::solved
                                ? (results[k].x - expected).cwiseAbs().maxCoeff()
                                : kInfinity);
  }
  return report("QPs with known answers, one infeasible", error, 1e-5);
}

/// Against the CPU at its defaults. `own` is a setting for the tested side alone.
bool test_loops(detail::Backend& backend, const std::string& name,
                std::vector<std::string> overrides, int count,
                const char* own = "controller.active_set=false",
                double tolerance = kInputTolerance) {
  const ShipWorkload reference(overrides);
  overrides.emplace_back(own);
  const ShipWorkload tested(overrides);
  const std::unique_ptr<detail::Backend> cpu = detail::make_cpu_backend(0);
  const auto expected = reference.loops(*cpu, count)->run(reference.starts(count, true));
  const auto actual = tested.loops(backend, count)->run(tested.starts(count, true));
  const detail::Dimensions d = tested.setup.dimensions();
  const double* limits = detail::LoopTuning{tested.setup.tuning.data(), d}.region(0);
  const detail::TuningLayout at(d);
  const std::size_t width = d.inputs + d.outputs + detail::kTraceFields;
  double error = 0;
  for (int k = 0; k < count; ++k) {
    const bool sound = actual[k].metrics.unsolved_steps == 0 &&
                       actual[k].trace.size() == expected[k].trace.size() &&
                       actual[k].metrics.switches == expected[k].metrics.switches;
    if (!sound) return report(name, kInfinity, tolerance);
    for (std::size_t i = 0; i < actual[k].trace.size(); i += width) {
      for (int c = 0; c < d.inputs; ++c) {
        error = std::max(error, std::abs(actual[k].trace[i + c] - expected[k].trace[i + c]) /
                                    (limits[at.u_max + c] - limits[at.u_min + c]));
      }
    }
  }
  return report(name, error, tolerance);
}

}  // namespace

int selftest(BackendKind kind) {
  std::string note;
  const std::unique_ptr<detail::Backend> backend = detail::make_backend(kind, 0, &note);
  if (!note.empty()) warn(note);
  fmt::print("Testing {} against the CPU\n", backend->hardware());
  bool passed = test_qps(backend->kind());
  const auto small = [](std::vector<std::string> overrides) {
    overrides.insert(
        overrides.end(),
        {"controller.t_ini=4", "controller.horizon=15", "data.samples=120", "scenario.duration=2.5",
         "scenario.operating_point=11.54", "monte_carlo.initial_state.U={std=0.01}"});
    return overrides;
  };
  for (const std::string form : {"rows", "columns"}) {
    passed &= test_loops(*backend, "Noisy loops through a switch, KKT form " + form,
                         small({"controller.kkt_form=" + form}), 6);
    passed &= test_loops(*backend, "Steps at the paper's size, KKT form " + form,
                         {"controller.kkt_form=" + form, "scenario.duration=0.2"}, 2);
  }
  passed &= test_loops(*backend, "Condensed loops, against the general paths",
                       small({"controller.norm=l2", "controller.active_set=false"}), 6,
                       "controller.active_set=true");
  // A GPU multiplies many fast loops together, and runs a few on their own.
  for (const int count : {2, backend->capabilities().host_memory ? 8 : 256}) {
    passed &= test_loops(*backend, fmt::format("{} fast loops, against exact ones", count),
                         small({}), count, "controller.accuracy=fast", kFastTolerance);
  }
  fmt::print("{}\n", passed ? "All checks passed." : "Some checks FAILED.");
  return passed ? kDone : kSomeFailed;
}

}  // namespace deepcgs::cli
