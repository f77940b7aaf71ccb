#pragma once

// The host's side of sensors and actuators: their keys, their checks and their arrays.

#include <algorithm>
#include <array>
#include <span>

#include "kernels/base/memory.hpp"
#include "kernels/sim/instruments.hpp"
#include "src/options/table.hpp"
#include "src/sim/scenario.hpp"

namespace deepcgs::detail {

template <class Instrument>
struct InstrumentKey {
  const char* name;
  double Instrument::*member;
  Range range = {.least = 0, .finite = true};
};

/// A study's draws are numbered by this order and by this count, so neither may change.
template <class Instrument>
inline constexpr std::array<InstrumentKey<Instrument>, 0> kInstrumentKeys{};
template <>
inline constexpr std::array<InstrumentKey<Sensor>, 6> kInstrumentKeys<Sensor> = {
    {{"gain", &Sensor::gain, {.finite = true}},
     {"bias", &Sensor::bias, {.finite = true}},
     {"lag", &Sensor::lag},
     {"delay", &Sensor::delay},
     {"quantum", &Sensor::quantum},
     {"dropout", &Sensor::dropout, {.least = 0, .most = 1}}}};
template <>
inline constexpr std::array<InstrumentKey<Actuator>, 6> kInstrumentKeys<Actuator> = {
    {{"gain", &Actuator::gain, {.finite = true}},
     {"lag", &Actuator::lag},
     {"delay", &Actuator::delay},
     {"quantum", &Actuator::quantum},
     {"rate_limit", &Actuator::rate_limit, {.least = 0}},
     {"backlash", &Actuator::backlash}}};

template <class Instrument>
std::vector<std::string> instrument_key_names() {
  std::vector<std::string> names(kInstrumentKeys<Instrument>.size());
  std::ranges::transform(kInstrumentKeys<Instrument>, names.begin(),
                         &InstrumentKey<Instrument>::name);
  return names;
}

/// Returns a setting by its index, which runs over the keys of one channel after another.
template <class Instrument>
double& instrument_setting(std::vector<Instrument>& all, std::size_t number) {
  const auto& keys = kInstrumentKeys<Instrument>;
  return all[number / keys.size()].*keys.at(number % keys.size()).member;
}

struct InstrumentFault {
  std::array<std::string, 3> keys;  ///< The table, the channel and the setting.
  std::string problem;

  std::string dotted() const { return keys[0] + "." + keys[1] + "." + keys[2]; }
};
/// The first value that is out of its range. Each list is empty, or has an entry for each channel.
std::optional<InstrumentFault> instrument_fault(const Plant& plant, double sample_time,
                                                std::span<const Sensor> sensors,
                                                std::span<const Actuator> actuators);

/// Owns the arrays of a run's Instruments.
class InstrumentArrays {
 public:
  InstrumentArrays() = default;
  /// Allocates for loops of at most `samples` samples, or nothing if no loop has instruments.
  InstrumentArrays(Memory& memory, const Dimensions& d, double sample_time, int samples,
                   std::span<const LoopStart> starts);

  const Instruments& view() const { return view_; }
  /// Whether some instrument has a lag or a delay.
  bool has_dynamics() const { return has_dynamics_; }

 private:
  Buffer<Actuator> actuators_;
  Buffer<Sensor> sensors_;
  Buffer<ActuatorState> states_;
  Buffer<double> courses_;
  Buffer<double> rings_;
  Instruments view_;
  bool has_dynamics_ = false;
};

}  // namespace deepcgs::detail
