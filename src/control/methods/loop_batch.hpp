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
  /// Completes the step for the loops whose condensed solve did not finish it. The ports must mark
  /// all the other loops as stopped.
  virtual void complete_step(const LoopPorts& ports, int loops) = 0;
};

/// What a simulation needs of its controllers. Their ports are in the back end's memory.
class LoopBatch {
 public:
  virtual ~LoopBatch() = default;
  /// Restarts all the loops, so that the next sample is their first.
  virtual void restart() {}
  /// Sets each loop's flat LoopTuning, and the index of its bank in a joined program. The default
  /// bank is 0.
  virtual void set_tunings(std::span<const double> /*tunings*/, std::span<const int> /*banks*/) {}
  /// Advances the first `loops` loops by one sample.
  virtual void step(const LoopPorts& ports, int loops) = 0;
  /// Each of these returns null if the batch has no such part.
  virtual DeviceLoops* on_device() { return nullptr; }
  virtual BatchSolver* solver() { return nullptr; }
};

/// The state of one loop, by the names that LoopState and the methods give to its parts.
using SavedLoop = std::map<std::string, std::vector<double>>;

/// Returns one part of a saved loop, or an empty span if that part was not saved. Throws InputError
/// unless the part has `size` entries or, if it `repeats`, a multiple of `size`.
inline std::span<const double> saved_part(const SavedLoop& saved, const std::string& name,
                                          Offset size, bool repeats = false) {
  const auto found = saved.find(name);
  if (found == saved.end()) return {};
  if (repeats ? std::ssize(found->second) % size != 0 : std::ssize(found->second) != size)
    throw InputError("the loop's state does not fit this controller, in its part " + name);
  return found->second;
}

/// The loops of one of the library's own control methods. A batch of one loop can be read, saved
/// and restored.
class ControllerLoops : public LoopBatch {
 public:
  /// Holds each loop's LoopState.
  virtual const Buffer<double>& states() const = 0;
  /// Returns the outputs that the last step predicted over the horizon. Call it only if that step
  /// did not fall back.
  virtual Eigen::MatrixXd read_prediction() = 0;
  /// These two save and restore the data that a loop has learned. restore_data() also resets the
  /// LoopState.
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
