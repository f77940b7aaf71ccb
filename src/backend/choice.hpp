#pragma once

// What `backend = auto` means. A short probe of the work is timed on the CPU and on the GPU, and
// the GPU is taken if it gives the same answers sooner.

#include <functional>
#include <span>

#include "deepcgs/settings.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// What the first instances of some work gave on one processor.
struct ProbeResult {
  /// The seconds that these instances would take to their end.
  double seconds = 0;
  /// Numbers from the results, instance after instance, which both processors must agree on.
  std::vector<double> answers{};
  std::vector<double> tolerances{};

  /// A NaN stands for an instance with no answer, and agrees only with another.
  void add(double answer, double tolerance) {
    answers.push_back(answer);
    tolerances.push_back(tolerance);
  }
  /// Adds the objective of a solve. Unlike the optimum, it is unique.
  void add_objective(Status status, double objective, const SolverSettings& settings);
  /// Adds the entries of a gradient, to agree within a fraction of the largest.
  void add_gradient(std::span<const double> entries);
};

struct Workload {
  /// The problems or loops that can be solved side by side.
  double instances = 1;
  /// The fewest of them that keep the CPU busy.
  int least = 1;
  /// Runs the first `count` instances. It is empty for a method that runs only on the host.
  std::function<ProbeResult(Backend& backend, int count)> probe{};
  /// The fraction of an instance's steps that a probe takes.
  double probed_fraction = 1;
};

/// The workload of that many single solves. It times `probe`, which need only give the answers.
Workload solves(std::size_t count, const Backend& cpu,
                const std::function<ProbeResult(Backend& backend, int count)>& probe);

struct BackendChoice {
  std::unique_ptr<Backend> gpu;  ///< Null for the CPU.
  std::string reason;
  /// The GPU gave other answers or failed, which the user must hear of even if they asked for
  /// quiet.
  bool gpu_is_faulty = false;
};

/// `workload` is called only where there is a driver, and `open_gpu` only where the CPU would take
/// longer than a GPU takes to start.
BackendChoice choose_backend(Backend& cpu, const std::function<Workload()>& workload,
                             const std::function<std::unique_ptr<Backend>()>& open_gpu);

/// The same for a call of the library, which has only standard error to tell its reason on. Returns
/// null for the CPU, and always does so unless the settings ask for `automatic`.
std::unique_ptr<Backend> gpu_if_faster(Backend& cpu, const std::function<Workload()>& workload,
                                       const SolverSettings& settings);

}  // namespace deepcgs::detail
