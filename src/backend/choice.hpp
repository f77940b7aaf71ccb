#pragma once

// The implementation of `backend = auto`. A short sample of the work, called a probe, is timed on
// the CPU and on the GPU. The GPU is chosen if it gives the same answers sooner.

#include <functional>
#include <span>

#include "deepcgs/settings.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// The result of running the first instances of a workload on one processor.
struct ProbeResult {
  /// The seconds that these instances would take to run to completion.
  double seconds = 0;
  /// Numbers from the results, instance after instance, which both processors must agree on.
  std::vector<double> answers{};
  std::vector<double> tolerances{};

  /// A NaN stands for an instance with no answer, and agrees only with another NaN.
  void add(double answer, double tolerance) {
    answers.push_back(answer);
    tolerances.push_back(tolerance);
  }
  /// Adds the objective of a solve. The objective is compared because it is unique, while the
  /// optimal point may not be.
  void add_objective(Status status, double objective, const SolverSettings& settings);
  /// Adds the entries of a gradient, which must agree to within a fraction of the largest entry.
  void add_gradient(std::span<const double> entries);
};

struct Workload {
  /// The number of problems or loops that can be solved in parallel.
  double instances = 1;
  /// The smallest number of instances that keeps the CPU busy.
  int least = 1;
  /// Runs the first `count` instances. It is empty for a method that runs only on the host.
  std::function<ProbeResult(Backend& backend, int count)> probe{};
  /// The fraction of an instance's steps that a probe takes.
  double probed_fraction = 1;
};

/// Returns the workload of `count` single solves. The workload times `probe` itself, so `probe`
/// only has to return the answers.
Workload solves(std::size_t count, const Backend& cpu,
                const std::function<ProbeResult(Backend& backend, int count)>& probe);

struct BackendChoice {
  std::unique_ptr<Backend> gpu;  ///< Null if the CPU was chosen.
  std::string reason;
  /// Whether the GPU failed or disagreed with the CPU. The user is told of that even in quiet mode.
  bool gpu_is_faulty = false;
};

/// Chooses between the CPU and a GPU. `workload` is called only if an NVIDIA driver is installed,
/// and `open_gpu` only if the CPU would take longer than a GPU takes to start.
BackendChoice choose_backend(Backend& cpu, const std::function<Workload()>& workload,
                             const std::function<std::unique_ptr<Backend>()>& open_gpu);

/// Makes that choice for a library call, which can report the reason only on standard error.
/// Returns null for the CPU, and always returns null unless the settings ask for `automatic`.
std::unique_ptr<Backend> gpu_if_faster(Backend& cpu, const std::function<Workload()>& workload,
                                       const SolverSettings& settings);

}  // namespace deepcgs::detail
