// Times cold solves of the ship, to measure the rate of the dense kernels and how the cost grows
// with the number of columns.

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "bench/benchmarks.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/diagnostics/ship_workload.hpp"

namespace deepcgs::bench {
namespace {

/// A batch of cold steps with n_g columns.
struct ColdSteps {
  detail::ShipWorkload workload;
  std::unique_ptr<detail::Backend> backend;
  std::unique_ptr<detail::ClosedLoops> loops;
  double iterations = 0;

  ColdSteps(int columns, const std::string& form, bool screening, int batch = 1, int threads = 1)
      : workload({"controller.kkt_form=" + form, fmt::format("data.samples={}", columns + 109),
                  "scenario.duration=0.1", fmt::format("controller.screening={}", screening)}),
        backend(detail::make_cpu_backend(threads)),
        loops(workload.loops(*backend, batch)) {}

  double run() {
    loops->solver()->start_profile();
    const std::vector starts = workload.starts(loops->capacity(), false);
    return seconds_of([&] {
      const detail::LoopMetrics metrics = loops->run(starts).front().metrics;
      if (metrics.unsolved_steps > 0) throw std::runtime_error("a cold step was not solved");
      iterations = metrics.iterations;
    });
  }

  double kernel_seconds() const {
    const detail::Profile profile = loops->solver()->profile();
    return profile.seconds[detail::kAssembly] + profile.seconds[detail::kFactorisation];
  }

  double bytes() const {
    return static_cast<double>(loops->solver()->profile().workspace_bytes +
                               workload.program->bytes());
  }
};

/// Returns the median of several measurements of a ratio. Each call of `ratio` times both sides.
template <class Ratio>
double typical(int repeats, const Ratio& ratio) {
  std::vector<double> values(repeats);
  std::generate(values.begin(), values.end(), ratio);
  return percentile(values, 0.5);
}

void print_growth(const std::string& form, const std::vector<int>& sizes) {
  double last = 0;
  for (std::size_t k = 0; k < sizes.size(); ++k) {
    ColdSteps steps(sizes[k], form, false);
    const double seconds = typical(sizes[k] > 2000 ? 1 : 3, [&] { return steps.run(); });
    const double each = seconds / steps.iterations;
    fmt::print("{:>7} form, n_g {:5}: {:8.1f} ms a solve, {:7.1f} ms an iteration{}\n", form,
               sizes[k], 1e3 * seconds, 1e3 * each,
               k > 0 ? fmt::format(", growing as n_g^{:.2f}",
                                   std::log(each / last) / std::log(1.0 * sizes[k] / sizes[k - 1]))
                     : "");
    last = each;
  }
}

/// Measures the flops per second of the row form's direct assembly and factorisation, on the ship's
/// matrix.
double direct_rate(const detail::MatrixSet& matrices) {
  const detail::ScaledMatrix& matrix = matrices.matrices().front();
  const int rows = matrices.shape().rows;
  const int stride = detail::padded(rows);
  std::vector<int> picks(matrix.columns);
  std::iota(picks.begin(), picks.end(), 0);
  const std::vector<double> roots(matrix.columns, 1);
  const detail::AlignedArray triangle(detail::Triangle::panel_start(stride / 8));
  const detail::AlignedArray scratch(detail::Offset{stride} * detail::kPackDepth);
  constexpr int kRepeats = 10;
  const double seconds = seconds_of([&] {
    for (int repeat = 0; repeat < kRepeats; ++repeat) {
      std::fill_n(triangle.data(), triangle.size(), 0.0);
      for (int i = 0; i < rows; ++i) detail::Triangle{triangle.data(), 0}(i, i) = 1;
      detail::dense_routines().add_outer_products({matrix.a.data(), stride, rows, matrix.columns,
                                                   picks.data(), roots.data(), nullptr, 0, 0},
                                                  scratch.data(), triangle.data());
      if (!detail::dense_routines().cholesky(triangle.data(), rows, 0))
        throw std::runtime_error("the factorisation broke down");
    }
  });
  return kRepeats * (detail::assembly_flops(rows, matrix.columns) + detail::cholesky_flops(rows)) /
         seconds;
}

}  // namespace

bool kernels() {
  fmt::print("Assembly and factorisation, over DGEMM's rate:\n");
  const ColdSteps ship(891, "rows", false);
  const auto& program = dynamic_cast<const detail::QpProgram&>(*ship.workload.program);
  bool met =
      at_least("row form, direct sum",
               typical(11, [&] { return direct_rate(*program.matrices()) / dgemm_rate(); }), 0.7);
  for (const std::string form : {"rows", "columns"}) {
    ColdSteps steps(891, form, false);
    const double share = typical(11, [&] {
      steps.run();
      return steps.loops->solver()->profile().flops / steps.kernel_seconds() / dgemm_rate();
    });
    met &=
        at_least(form == "rows" ? "row form, transforms counted as the direct sum" : "column form",
                 share, 0.7);
  }
  return met;
}

bool scaling() {
  print_growth("rows", {500, 1000, 2000, 4000, 10000});
  print_growth("columns", {500, 1000, 2000, 4000});
  ColdSteps one(891, "rows", true, 16, 1);
  ColdSteps two(891, "rows", true, 16, 2);
  bool met = at_least("two threads over one, on a batch of 16",
                      typical(7, [&] { return one.run() / two.run(); }), 1.8);
  ColdSteps small(1000, "rows", true);
  ColdSteps large(10000, "rows", true);
  met &= at_most("time at n_g = 10,000 over 1,000",
                 typical(5, [&] { return large.run() / small.run(); }), 10);
  return at_most("memory at n_g = 10,000 over 1,000", large.bytes() / small.bytes(), 10) && met;
}

}  // namespace deepcgs::bench
