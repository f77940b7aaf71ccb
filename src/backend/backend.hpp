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
  int threads = 1;  ///< The number of host threads among which a batch is shared.
  /// The number of closed loops that keep the whole processor busy.
  int loops_to_fill = 1;
  /// Whether host code may access the back end's memory directly. Only the machine's size limits
  /// such memory.
  bool host_memory = true;
  /// The number of a GPU's multiprocessors, which sets the size of a batch's chunks. It is 0 for
  /// the CPU.
  int multiprocessors = 0;
  /// The number of MPI ranks that use this GPU, including this rank.
  int sharers = 1;
};

class Backend : public Memory {
 public:
  /// The kind is only for messages to the user. Code should branch on capabilities() instead.
  virtual BackendKind kind() const = 0;
  virtual std::string hardware() const = 0;
  /// Returns further facts for a benchmark to record, such as the versions of the libraries.
  virtual std::map<std::string, std::string> details() const { return {}; }
  virtual Capabilities capabilities() const = 0;
  /// Returns a second back end of the same kind, for another host thread to use. Returns null if
  /// one thread is enough to keep the processor busy.
  virtual std::unique_ptr<Backend> make_sibling() const = 0;

  /// Returns the processor time that this back end's work has taken. A GPU reports wall-clock time.
  virtual double processor_seconds() const { return age_.seconds(); }

  /// Runs the task with one team for each index below count.
  virtual void launch(const Task& task, int count) = 0;
  /// The batch's arrays are in this back end's memory.
  virtual void step_plants(const Plant& plant, const PlantBatch& batch) = 0;
  virtual PathChain make_paths(std::shared_ptr<const MatrixSet> matrices,
                               const SolverSettings& settings, BatchSize size) = 0;
  virtual std::unique_ptr<SplittingEngine> make_splitting(const Shape& shape, int jobs) = 0;
  /// Takes many condensed steps in one launch. Only a back end with its own memory is asked to do
  /// this.
  virtual void run_ahead(const RunAhead& /*run*/) {}
  /// Solves small QPs in one launch, with scratch space for `workers` workers. Only a back end with
  /// its own memory is asked to do this.
  virtual void run_qps(const QpLaunch& /*launch*/, int /*workers*/) {}
  /// The back end must outlive the returned object.
  virtual std::unique_ptr<CeilingWork> make_ceiling(Ceiling kind) = 0;

 private:
  Stopwatch age_;
};

std::unique_ptr<Backend> make_cpu_backend(int threads);

/// Returns the CPU's model and the vector instructions in use, which decide how results are
/// rounded.
std::string cpu_name();

inline const char* name_of(BackendKind kind) {
  return kind == BackendKind::cuda ? "cuda" : kind == BackendKind::cpu ? "cpu" : "auto";
}

/// Creates a back end. MPI ranks are assigned to the GPUs round robin. Here `automatic` takes any
/// usable GPU, without the timing in choice.hpp. If it falls back on the CPU, it writes the reason
/// to `note`. With `cuda`, an unusable GPU throws BackendError and a missing one throws NoDevice.
std::unique_ptr<Backend> make_backend(BackendKind kind, int threads, std::string* note = nullptr,
                                      LocalRank local = {});

/// How many of `count` items to hold at once, leaving half the memory for the solver's workspace.
int items_that_fit(const Memory& memory, std::size_t bytes_each, int count);

}  // namespace deepcgs::detail
