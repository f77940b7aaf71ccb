#include "src/sim/instruments.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace deepcgs::detail {
namespace {

template <class Instrument>
std::optional<InstrumentFault> fault_among(std::span<const Instrument> all, const char* table,
                                           const std::vector<std::string>& names,
                                           double sample_time) {
  for (std::size_t c = 0; c < all.size(); ++c) {
    const auto fault = [&](const char* key, const std::string& wanted, double value) {
      return InstrumentFault{{table, names[c].empty() ? std::to_string(c) : names[c], key},
                             fmt::format("must be {}, not {:g}", wanted, value)};
    };
    for (const auto& [key, member, range] : kInstrumentKeys<Instrument>) {
      if (!range.holds(all[c].*member)) return fault(key, range.describe(), all[c].*member);
    }
    if (const double most = kMostDelaySamples * sample_time; all[c].delay > most)
      return fault("delay",
                   fmt::format("at most {:g} s, which is {} samples", most, kMostDelaySamples),
                   all[c].delay);
  }
  return std::nullopt;
}

/// Collects the instruments of all the loops. A loop that specifies none gets ideal ones.
template <class Instrument>
std::vector<Instrument> gather_instruments(std::span<const LoopStart> starts,
                                           std::vector<Instrument> LoopStart::*member,
                                           std::size_t channels) {
  std::vector<Instrument> all(starts.size() * channels);
  for (std::size_t k = 0; k < starts.size(); ++k)
    std::ranges::copy(starts[k].*member, &all[k * channels]);
  return all;
}

}  // namespace

std::optional<InstrumentFault> instrument_fault(const Plant& plant, double sample_time,
                                                std::span<const Sensor> sensors,
                                                std::span<const Actuator> actuators) {
  if (auto fault = fault_among(sensors, "sensors", plant.output_names, sample_time)) return fault;
  return fault_among(actuators, "actuators", plant.input_names, sample_time);
}

InstrumentArrays::InstrumentArrays(Memory& memory, const Dimensions& d, double sample_time,
                                   int samples, std::span<const LoopStart> starts) {
  const auto is_ideal = [](const LoopStart& own) {
    return own.sensors.empty() && own.actuators.empty();
  };
  if (std::ranges::all_of(starts, is_ideal)) return;
  const std::vector actuators = gather_instruments(starts, &LoopStart::actuators, d.inputs);
  const std::vector sensors = gather_instruments(starts, &LoopStart::sensors, d.outputs);
  double longest = 0;
  const auto note = [&](const auto& own) {
    longest = std::max(longest, own.delay);
    has_dynamics_ = has_dynamics_ || own.delay > 0 || own.lag > 0;
  };
  std::ranges::for_each(actuators, note);
  std::ranges::for_each(sensors, note);
  // Beyond the whole samples of the delay, the history holds the delayed sample itself, the one
  // before it, and one more in case the delay is rounded up.
  const int history = std::min(static_cast<int>(longest / sample_time) + 3, samples);
  actuators_ = {memory, actuators};
  sensors_ = {memory, sensors};
  states_ = {memory, actuators.size()};
  courses_ = {memory, starts.size() * course_size(d.inputs, d.outputs)};
  rings_ = {memory, (actuators.size() + sensors.size()) * history};
  view_ = {d.inputs,          d.outputs,       sample_time,
           actuators_.data(), sensors_.data(), states_.data(),
           courses_.data(),   rings_.data(),   history};
}

}  // namespace deepcgs::detail
