#include "src/solver/backend.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "deepcgs/errors.hpp"
#include "kernels/solver/interior_point.hpp"

namespace deepcgs {

const char* to_string(Status status) {
  static constexpr std::array kNames = {"solved",          "inaccurate",      "primal_infeasible",
                                        "dual_infeasible", "iteration_limit", "time_limit",
                                        "numerical_error", "invalid_data"};
  return kNames.at(static_cast<std::size_t>(status));
}

namespace detail {

std::unique_ptr<Backend> make_backend(BackendKind kind, int threads, std::string* note, int rank) {
  if (kind != BackendKind::cpu) {
    try {
      return make_cuda_backend(rank);
    } catch (const BackendError& error) {
      if (kind == BackendKind::cuda) throw;
      if (note != nullptr) *note = fmt::format("using the CPU, because {}", error.what());
    }
  }
  return make_cpu_backend(threads);
}

void validate(const SolverSettings& settings) {
  const auto require = [](bool holds, const char* message) {
    if (!holds) throw InputError(message);
  };
  require(settings.eps_abs >= 0 && is_finite(settings.eps_abs),
          "eps_abs must be finite and at least 0");
  require(settings.eps_rel >= 0 && is_finite(settings.eps_rel),
          "eps_rel must be finite and at least 0");
  require(settings.eps_abs + settings.eps_rel > 0, "eps_abs or eps_rel must be above 0");
  require(settings.max_iterations >= 1, "max_iterations must be at least 1");
  require(settings.time_limit > 0, "time_limit must be above 0 seconds");
  require(settings.threads >= 0, "threads must be at least 1, or 0 for one on each core");
}

BatchSolver::BatchSolver(Backend& backend, const Shape& shape, BatchSize size)
    : jobs_(backend, std::vector<Job>(size.jobs)),
      problems_(backend, size.jobs * shape.problem_size()),
      solutions_(backend, size.states * shape.solution_size()),
      outcomes_(backend, std::vector<Outcome>(size.states)),
      view_{shape, nullptr, jobs_.data(), problems_.data(), solutions_.data(), outcomes_.data()} {}

void BatchSolver::forget() { outcomes_.write(std::vector<Outcome>(outcomes_.size())); }

int items_that_fit(const Backend& backend, std::size_t bytes_each, int count) {
  const std::size_t fitting = backend.available_bytes() / 2 / std::max<std::size_t>(bytes_each, 1);
  return static_cast<int>(std::clamp<std::size_t>(fitting, 1, std::max(count, 1)));
}

void print_iteration(const Progress& progress) {
  if (progress.iterations == 0) {
    fmt::print(stderr, "iter {:>16} {:>9} {:>9} {:>9} {:>9} {:>8} {:>8} {:>6}\n", "objective",
               "primal", "dual", "gap", "mu", "rho", "delta", "step");
  }
  const Outcome& now = progress.current;
  fmt::print(stderr, "{:4} {:16.9e} {:9.2e} {:9.2e} {:9.2e} {:9.2e} {:8.1e} {:8.1e} {:6.4f}{}\n",
             progress.iterations, now.objective, now.primal_residual, now.dual_residual, now.gap,
             progress.mu / progress.cost_scale, progress.primal_regularisation,
             progress.dual_regularisation, progress.stepped ? progress.step : 0.0,
             progress.orthogonal ? " orthogonal" : "");
}

}  // namespace detail
}  // namespace deepcgs
