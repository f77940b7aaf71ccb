#pragma once

// Advances plants that are given as equations by one sample. All the arithmetic, including the
// integrator's, is in lists of instructions. This file moves values into and out of the
// instructions' slots, and repeats the integrator's attempts.

#include "deepcgs/plant.hpp"
#include "kernels/sim/ending.hpp"
#include "kernels/sim/instructions.hpp"

namespace deepcgs::detail {

struct Delay {
  int source;  ///< The slot of an input, a signal or a discrete state.
  bool of_state;
  /// The first of three slots: the whole samples of the delay, and the source's value that many
  /// samples ago and one before that.
  int slots;
  int fraction;  ///< The slot of the delay's remainder after the whole samples, in seconds.
};

struct EquationStepper {
  /// The states, the inputs with the signals, the parameters and the outputs follow these slots.
  enum Slot {
    kStepSize,  ///< The integrator's next step size. It is kept between samples, as is kStiff.
    kStiff,
    kSampleTime,
    kStart,    ///< The time at the start of the sample.
    kClock,    ///< 1, or 0 while the time stands still.
    kElapsed,  ///< The seconds of this sample that have been integrated.
    kAttempts,
    kEnding,
    kWanted,  ///< The List that is to make the next attempt, or kAdvance.
    kFirstState,
  };
  enum List { kMeasureDelays, kBegin, kExplicit, kImplicit, kAdvance, kFinish, kLists };
  /// The index of a plant's age, in samples, among the values that it keeps between samples.
  /// kStepSize and kStiff precede it.
  static constexpr int kAge = kStiff + 1;
  /// A stiff plant tries the explicit method again after this many samples.
  static constexpr int kStiffSamples = 64;

  const Instruction* instructions = nullptr;
  int list_starts[kLists + 1] = {};
  const double* constants = nullptr;  ///< The constants occupy the slots from first_constant on.
  int first_constant = 0;
  int constant_count = 0;
  const Delay* delays = nullptr;
  int delay_count = 0;
  int slots = 0;
  int history = 0;  ///< The number of samples that are kept of each delay's source.
  /// The values that each plant keeps between samples, kept_size() doubles for each. They are all
  /// zero at the start of a run.
  double* kept = nullptr;
  /// On a GPU: the slots of every plant, interleaved.
  double* work = nullptr;
  /// Each plant's Instruments::courses, which occupy the slots from first_course on.
  double* courses = nullptr;
  int first_course = 0;
  int course_count = 0;
  /// The slots of the values for PlantBatch::watched.
  int first_watched = 0;
  int watched_count = 0;

  DEEPCGS_HD Offset kept_size() const { return kAge + 1 + Offset{delay_count} * history; }

  template <class Lanes>
  DEEPCGS_HD void load_constants(const Lanes& lanes) const {
    for (int k = 0; k < constant_count; ++k) {
      for (int lane = 0; lane < lanes.count(); ++lane)
        lanes(first_constant + k, lane) = constants[k];
    }
  }

  template <class Lanes>
  DEEPCGS_HD void run(int list, const Lanes& lanes) const {
    lanes.run(instructions + list_starts[list], instructions + list_starts[list + 1]);
  }

  /// Advances the plants from `first` on, one in each lane. An integrator's attempt changes only
  /// the lanes that asked for it, so a plant's result does not depend on the others.
  template <class Lanes>
  DEEPCGS_HD void advance(const PlantBatch& batch, Offset first, const Lanes& lanes) const {
    for (int lane = 0; lane < lanes.count(); ++lane) load(batch, first + lane, lanes, lane);
    for (int list = kMeasureDelays; list < kLists; list = list_after(list, lanes)) {
      if (delay_count > 0 && (list == kBegin || list == kFinish)) {
        for (int lane = 0; lane < lanes.count(); ++lane)
          recall(first + lane, lanes, lane, list == kFinish);
      }
      run(list, lanes);
    }
    for (int lane = 0; lane < lanes.count(); ++lane) store(batch, first + lane, lanes, lane);
  }

  DEEPCGS_HD void operator()(const PlantBatch& batch, Offset k) const {
    const OneLane lane{work + k, batch.count};
    if (kept[k * kept_size() + kAge] == 0) load_constants(lane);
    advance(batch, k, lane);
  }

 private:
  template <class Lanes>
  DEEPCGS_HD static int list_after(int list, const Lanes& lanes) {
    if (list < kBegin || list >= kAdvance) return list + 1;
    int next = kAdvance;
    for (int lane = 0; lane < lanes.count(); ++lane)
      next = smaller(next, static_cast<int>(lanes(kWanted, lane)));
    return next;
  }

  template <class Lanes>
  DEEPCGS_HD void load(const PlantBatch& batch, Offset k, const Lanes& lanes, int lane) const {
    const double* own = kept + k * kept_size();
    const int step = batch.step_of(k);
    lanes(kStepSize, lane) = own[kAge] > 0 ? own[kStepSize] : batch.sample_time;
    lanes(kStiff, lane) = static_cast<int>(own[kAge]) % kStiffSamples > 0 ? own[kStiff] : 0;
    lanes(kSampleTime, lane) = batch.sample_time;
    lanes(kStart, lane) = larger(step, 0) * batch.sample_time;
    lanes(kClock, lane) = step < 0 ? 0 : 1;
    lanes(kEnding, lane) = batch.endings != nullptr ? batch.endings[k] : kRunning;
    int slot = kFirstState;
    for (int i = 0; i < batch.states; ++i) lanes(slot++, lane) = batch.x[k * batch.states + i];
    for (int i = 0; i < batch.inputs; ++i) lanes(slot++, lane) = batch.u[k * batch.inputs + i];
    for (int i = 0; i < batch.parameters; ++i)
      lanes(slot++, lane) = batch.parameter_values[k * batch.parameters + i];
    for (int i = 0; i < course_count; ++i)
      lanes(first_course + i, lane) = courses[k * course_count + i];
  }

  /// Records the present value of each delay's source, and fills the delays' slots. Before a run, a
  /// source is assumed to have had its first value. At the end of a sample (`at_end`) the inputs
  /// are still held, so only the delays of discrete states are updated.
  template <class Lanes>
  DEEPCGS_HD void recall(Offset k, const Lanes& lanes, int lane, bool at_end) const {
    double* own = kept + k * kept_size();
    const int now = static_cast<int>(own[kAge]) + (at_end ? 1 : 0);
    for (int j = 0; j < delay_count; ++j) {
      const Delay delay = delays[j];
      if (at_end && !delay.of_state) continue;
      double* ring = own + kAge + 1 + Offset{j} * history;
      ring[now % history] = lanes(delay.source, lane);
      const double samples = lanes(delay.slots, lane);
      if (!(samples >= 0 && samples + 2 <= history)) {
        if (static_cast<int>(lanes(kEnding, lane)) == kRunning) lanes(kEnding, lane) = kBadDelay;
        continue;
      }
      const int back =
          static_cast<int>(samples) + (at_end && lanes(delay.fraction, lane) > 0 ? 1 : 0);
      lanes(delay.slots + 1, lane) = ring[larger(now - back, 0) % history];
      lanes(delay.slots + 2, lane) = ring[larger(now - back - 1, 0) % history];
    }
  }

  template <class Lanes>
  DEEPCGS_HD void store(const PlantBatch& batch, Offset k, const Lanes& lanes, int lane) const {
    double* own = kept + k * kept_size();
    own[kStepSize] = lanes(kStepSize, lane);
    own[kStiff] = lanes(kStiff, lane);
    ++own[kAge];
    const auto ending = static_cast<int>(lanes(kEnding, lane));
    if (batch.endings != nullptr) batch.endings[k] = ending;
    const int first_output = kFirstState + batch.states + batch.inputs + batch.parameters;
    for (int i = 0; i < batch.states; ++i)
      batch.x[k * batch.states + i] = lanes(kFirstState + i, lane);
    for (int i = 0; i < batch.outputs; ++i)
      batch.y[k * batch.outputs + i] = ending == kRunning ? lanes(first_output + i, lane) : NAN;
    for (int i = 0; i < course_count; ++i)
      courses[k * course_count + i] = lanes(first_course + i, lane);
    for (int i = 0; i < watched_count && batch.watched != nullptr; ++i)
      batch.watched[k * watched_count + i] = lanes(first_watched + i, lane);
  }
};

}  // namespace deepcgs::detail
