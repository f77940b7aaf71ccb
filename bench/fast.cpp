// Times fast loops of the noisy ship on one core, to measure the cost of a step and the rate of its
// matrix products.

#include <fmt/format.h>

#include <numeric>

#include "bench/benchmarks.hpp"
#include "kernels/solver/splitting/cpu_splitting.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/run/program_cache.hpp"

namespace deepcgs::bench {

namespace {

constexpr int kShips = 64;
constexpr const char* kSensors = "{v=1e-3, r=1e-4, psi=1e-3, U=1e-2}";

detail::Setup noisy_ship(std::vector<std::string> overrides) {
  overrides.insert(overrides.begin(), {"scenario.duration=60", "scenario.operating_point=11.6",
                                       "controller.accuracy=fast"});
  return detail::StudyFile(DEEPCGS_SOURCE_DIR "/examples/coast.toml", {.overrides = overrides})
      .first();
}

/// Times a study from the recording of its data to its last metric. DGEMM's rate, which gives the
/// unit of cost, is measured throughout the run.
bool whole_study(const std::string& name, const detail::Setup& setup) {
  std::vector<double> rates;
  std::vector<detail::LoopOutcome> outcomes;
  double measuring = 0;
  const double seconds = seconds_of([&] {
    detail::Warnings warnings;
    const auto backend = detail::make_cpu_backend(1);
    detail::ClosedLoops loops(
        *backend, detail::ProgramCache(warnings).program(setup, setup.monte_carlo.seed_of(0)),
        setup.options.solver, setup.plant, setup.tables(), kShips);
    std::vector<detail::LoopStart> starts;
    for (int draw = 0; draw < kShips; ++draw) starts.push_back(setup.start(draw));
    outcomes = loops.run(starts, [&, step = 0](double /*seconds*/) mutable {
      if (step++ % 30 == 0) measuring += seconds_of([&] { rates.push_back(dgemm_rate()); });
    });
  });
  const auto total = [&](auto member) {
    return std::accumulate(outcomes.begin(), outcomes.end(), 0.0, [&](double sum, const auto& one) {
      return sum + std::invoke(member, one.metrics);
    });
  };
  using detail::LoopMetrics;
  const double steps = total(&LoopMetrics::steps);
  const double each = (seconds - measuring) / steps;
  fmt::print(
      "{}: {:.2f} ms and {:.1f} iterations a step, {:.1f} switches a loop, {} exact steps; DGEMM "
      "{:.1f} GFLOP/s\n",
      name, 1e3 * each, total(&LoopMetrics::iterations) / steps,
      total(&LoopMetrics::switches) / kShips, total(&LoopMetrics::exact_steps),
      percentile(rates, 0.5) / 1e9);
  const bool cheap =
      at_most("  a step, in MFLOP of DGEMM", each * percentile(rates, 0.5) / 1e6, 70);
  return at_most("  unsolved steps", total(&LoopMetrics::unsolved_steps), 0) && cheap;
}

/// Returns the seconds that the projection takes per instance, when `count` instances share V.
double projection_seconds(int rows, int length, int count) {
  const detail::DenseRoutines& routines = detail::dense_routines();
  const std::vector<float> packed =
      detail::pack_projector(std::vector<float>(std::size_t{1} * rows * length, 1e-3F), rows,
                             length, routines.panel_height);
  const std::size_t stride = detail::SplittingView::pad(length);
  std::vector<float> storage(3 * stride * count, 1);
  std::vector<detail::ProjectedVectors> instances;
  for (float* own = storage.data(); std::ssize(instances) < count; own += 3 * stride)
    instances.push_back({own, own + stride, own + 2 * stride, {1, 1}});
  constexpr int kRepeats = 40;
  return seconds_of([&] {
           for (int k = 0; k < kRepeats; ++k)
             routines.project({packed.data(), rows, length}, instances.data(), count);
         }) /
         (kRepeats * count);
}

/// Returns the seconds that a projection takes when it is computed from the signals instead of V.
/// It then consists of A v, a Cholesky solve and Aᵀy, in double precision.
double hankel_seconds(const detail::ScaledMatrix& matrix, int rows) {
  std::vector<double> g(matrix.columns, 1);
  std::vector<double> z(detail::padded(rows));
  const detail::AlignedArray scratch(matrix.windows->scratch_size() + detail::padded(rows));
  const detail::AlignedArray factor(detail::Triangle::panel_start(detail::padded(rows) / 8));
  for (int i = 0; i < rows; ++i) detail::Triangle{factor.data(), 0}(i, i) = 1;
  detail::dense_routines().cholesky(factor.data(), rows, 0);
  constexpr int kRepeats = 200;
  return seconds_of([&] {
           for (int k = 0; k < kRepeats; ++k) {
             std::ranges::fill(g, 1);
             matrix.windows->multiply(g.data(), z.data(), scratch.data());
             detail::dense_routines().cholesky_solve(factor.data(), rows, z.data(), scratch.data());
             matrix.windows->multiply_transposed(z.data(), g.data(), scratch.data());
           }
         }) /
         kRepeats;
}

bool products() {
  detail::Warnings warnings;
  const auto program = detail::ProgramCache(warnings).program(noisy_ship({}), {});
  const detail::MatrixSet& matrices = *dynamic_cast<const detail::QpProgram&>(*program).matrices();
  const int rows = matrices.shape().rows;
  const int length = rows + matrices.shape().columns;
  bool met = true;
  for (const int count : {1, 4, 24}) {
    std::vector<double> shares;
    std::vector<double> leads;
    for (int round = 0; round < 11; ++round) {
      const double seconds = projection_seconds(rows, length, count);
      shares.push_back(4.0 * rows * length / seconds / sgemm_rate());
      leads.push_back(hankel_seconds(matrices.matrices().front(), rows) / seconds);
    }
    fmt::print(
        "{:2} loops on a slice: the products reach {:.2f} of SGEMM's rate, and are {:.2f} times as "
        "fast as Hankel products\n",
        count, percentile(shares, 0.5), percentile(leads, 0.5));
    if (count > 4) met = at_least("  their rate over SGEMM's", percentile(shares, 0.5), 0.7);
  }
  return met;
}

}  // namespace

bool fast() {
  bool met = products();
  met &= whole_study("compass noise", noisy_ship({"monte_carlo.sensor_noise={psi=1e-3}"}));
  met &= whole_study("noise everywhere",
                     noisy_ship({std::string("monte_carlo.sensor_noise=") + kSensors,
                                 std::string("data.noise=") + kSensors}));
  return met;
}

}  // namespace deepcgs::bench
