#pragma once

// What the layers above need from a processor: memory, per-instance tasks, and the solver's paths.

#include <map>
#include <memory>
#include <string>

#include "deepcgs/plant.hpp"
#include "kernels/base/deadline.hpp"
#include "kernels/base/local_rank.hpp"
#include "kernels/base/memory.hpp"
#include "kernels/solver/matrix_set.hpp"
#include "kernels/solver/path.hpp"
#include "src/backend/ceilings.hpp"

namespace deepcgs::detail {

struct Task;
struct QpLaunch;
struct RunAhead;
class SplittingEngine;

/// What callers need to know to size their batches.
struct Capabilities {
  int threads = 1;  ///< Of the host, among which it shares a batch.
  /// The closed loops that it takes to fill it. A smaller batch wastes the rest.
  int loops_to_fill = 1;
  /// Host code may work in its memory, and only the machine limits that memory.
  bool host_memory = true;
  /// A GPU's multiprocessors, by which the chunks of a batch are sized. The CPU has none.
  int multiprocessors = 0;
  /// The ranks that use this GPU, this one included.
  int sharers = 1;
};

class Backend : public Memory {
 public:
  /// For telling the user. Code decides by capabilities().
  virtual BackendKind kind() const = 0;
  virtual std::string hardware() const = 0;
  /// What else a benchmark records of it, such as the versions of its libraries.
  virtual std::map<std::string, std::string> details() const { return {}; }
  virtual Capabilities capabilities() const = 0;
  /// Its like for another thread of the host to drive. Null where one thread keeps it busy.
  virtual std::unique_ptr<Backend> make_sibling() const = 0;

  /// A clock of the time that its work has taken. For a GPU that is the wall clock.
  virtual double processor_seconds() const { return age_.seconds(); }

  /// Runs the task with one team for each index below count.
  virtual void launch(const Task& task, int count) = 0;
  /// The batch's arrays are in this back end's memory.
  virtual void step_plants(const Plant& plant, const PlantBatch& batch) = 0;
  virtual PathChain make_paths(std::shared_ptr<const MatrixSet> matrices,
                               const SolverSettings& settings, BatchSize size) = 0;
  virtual std::unique_ptr<SplittingEngine> make_splitting(const Shape& shape, int jobs) = 0;
  /// Takes many condensed steps in one launch. Only a back end with its own memory is asked to.
  virtual void run_ahead(const RunAhead& /*run*/) {}
  /// Solves small QPs in one launch, with scratch for that many workers. The same holds for it.
  virtual void run_qps(const QpLaunch& /*launch*/, int /*workers*/) {}
  /// The back end must outlive it.
  virtual std::unique_ptr<CeilingWork> make_ceiling(Ceiling kind) = 0;

 private:
  Stopwatch age_;
};

std::unique_ptr<Backend> make_cpu_backend(int threads);

/// The CPU's model and the vector instructions in use, which decide how its results are rounded.
std::string cpu_name();

inline const char* name_of(BackendKind kind) {
  return kind == BackendKind::cuda ? "cuda" : kind == BackendKind::cpu ? "cpu" : "auto";
}

/// Ranks share GPUs round robin. Here `automatic` takes any GPU (see choice.hpp), and a fall back
/// on the CPU leaves its reason in `note`; otherwise a GPU that cannot be used throws BackendError,
/// or NoDevice if there is none.
std::unique_ptr<Backend> make_backend(BackendKind kind, int threads, std::string* note = nullptr,
                                      LocalRank local = {});

/// How many of `count` items to hold at once, leaving half the memory for the solver's workspace.
int items_that_fit(const Memory& memory, std::size_t bytes_each, int count);

}  // namespace deepcgs::detail
