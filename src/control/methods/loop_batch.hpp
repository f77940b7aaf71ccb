#pragma once

// The controllers of a batch of closed loops.

#include <Eigen/Core>
#include <map>
#include <span>
#include <string>

#include "deepcgs/errors.hpp"
#include "kernels/control/loop.hpp"
#include "src/solver/batch_solver.hpp"

namespace deepcgs::detail {

/// Loops whose condensed steps a GPU takes by itself; see RunAhead.
class DeviceLoops {
 public:
  virtual ~DeviceLoops() = default;
  virtual const ControlView& view() const = 0;
  /// Takes the rest of the step for the loops that have stalled in it. The ports stop all others.
  virtual void complete_step(const LoopPorts& ports, int loops) = 0;
};

/// What a simulation needs of its controllers. Their ports are in the back end's memory.
class LoopBatch {
 public:
  virtual ~LoopBatch() = default;
  /// Makes the next sample the first of new loops.
  virtual void restart() {}
  /// Takes each loop's flat LoopTuning, and its bank in a joined program. By default that is 0.
  virtual void set_tunings(std::span<const double> /*tunings*/, std::span<const int> /*banks*/) {}
  /// Advances the first `loops` loops by one sample.
  virtual void step(const LoopPorts& ports, int loops) = 0;
  /// Both are null for a batch that has no such thing.
  virtual DeviceLoops* on_device() { return nullptr; }
  virtual BatchSolver* solver() { return nullptr; }
};

/// The state of one loop, by the names that LoopState and the methods give to its parts.
using SavedLoop = std::map<std::string, std::vector<double>>;

/// One part of a saved loop, which is empty if it was not saved. Throws InputError unless it has
/// that size or, if it `repeats`, a multiple of it.
inline std::span<const double> saved_part(const SavedLoop& saved, const std::string& name,
                                          Offset size, bool repeats = false) {
  const auto found = saved.find(name);
  if (found == saved.end()) return {};
  if (repeats ? std::ssize(found->second) % size != 0 : std::ssize(found->second) != size)
    throw InputError("the loop's state does not fit this controller, in its part " + name);
  return found->second;
}

/// The loops of one of our own methods. A batch of one loop can be read, saved and restored.
class ControllerLoops : public LoopBatch {
 public:
  /// Holds each loop's LoopState.
  virtual const Buffer<double>& states() const = 0;
  /// The outputs that the last step predicted over the horizon, unless it fell back.
  virtual Eigen::MatrixXd read_prediction() = 0;
  /// These two are for the data that a loop has learned. restore_data() begins a new LoopState.
  virtual void save_data(SavedLoop& /*saved*/) const {}
  virtual void restore_data(const SavedLoop& /*saved*/) {}
};

/// The arrays behind a ControlView.
struct LoopBuffers {
  Buffer<double> tunings;
  Buffer<double> states;
  Buffer<double> scratch;
  Buffer<int> banks;

  LoopBuffers(Memory& memory, const Dimensions& d, int loops)
      : tunings(memory, loops * LoopTuning::size(d)),
        states(memory, loops * LoopState::size(d)),
        scratch(memory, loops * StepScratch::size(d)),
        banks(memory, loops) {}

  static std::size_t bytes_per_loop(const Dimensions& d) {
    return sizeof(double) * (LoopTuning::size(d) + LoopState::size(d) + StepScratch::size(d));
  }
  ControlView view(const ControllerModel& model) const {
    return {model, tunings.data(), states.data(), scratch.data(), banks.data()};
  }
};

}  // namespace deepcgs::detail
