#include "src/sim/metric_program.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "src/sim/equation_plant.hpp"
#include "src/sim/equations/compiled.hpp"
#include "src/sim/equations/parser.hpp"

namespace deepcgs::detail {
namespace {

/// The number of running values for each metric. Each kind of metric uses the first few.
constexpr int kAccumulators = 4;

/// Each accumulator's value at the start, and its formula after a step within the window.
using Updates = std::vector<std::pair<double, Term>>;

bool is_sum(MetricDefinition::Kind kind) {
  return kind == MetricDefinition::kMean || kind == MetricDefinition::kRms ||
         kind == MetricDefinition::kIntegral;
}

/// The accumulators hold the time of the last entry into the band, the last excess over the band,
/// and the largest excess, which preserves a NaN. The time of an entry is interpolated linearly
/// between two excesses.
Updates settling_updates(const MetricDefinition& metric, Term value, Term time, double sample_time,
                         std::span<const Term> own) {
  const Term zero = value.like(0);
  const Term excess = call(Operation::abs, value) + -metric.band;
  const Term entry = time + sample_time * (excess / (own[1] - excess));
  return {{metric.from, select(call(Operation::less, zero, excess), value.like(kInfinity),
                               select(call(Operation::less, zero, own[1]), entry, own[0]))},
          {0, excess},
          {0, call(Operation::max, own[2], excess)}};
}

Updates updates_of(const MetricDefinition& metric, Term value, Term is_first, Term time,
                   double sample_time, std::span<const Term> own) {
  switch (metric.kind) {
    case MetricDefinition::kMax:
      return {{-kInfinity, call(Operation::max, own[0], value)}};
    case MetricDefinition::kMin:
      return {{kInfinity, call(Operation::min, own[0], value)}};
    case MetricDefinition::kRms:
      return {{0, own[0] + value * value}};
    case MetricDefinition::kFinal:
      return {{0, value}};
    case MetricDefinition::kSettlingTime:
      return settling_updates(metric, value, time, sample_time, own);
    case MetricDefinition::kOvershoot:
      return {{-kInfinity, call(Operation::max, own[0], value)},
              {kInfinity, call(Operation::min, own[1], value)},
              {0, select(is_first, value, own[2])},
              {0, value}};
    default:
      return {{0, own[0] + value}};
  }
}

/// Returns the overshoot as a percentage of the change from the first value to the last.
double overshoot_of(double highest, double lowest, double first, double last) {
  const double beyond = last > first   ? highest - last
                        : last < first ? last - lowest
                                       : highest - lowest;
  return beyond == 0 ? 0 : 100 * beyond / std::abs(last - first);
}

}  // namespace

MetricProgram::MetricProgram(const Plant& plant, const std::vector<int>& tracked,
                             const std::vector<std::string>& signals, double sample_time)
    : sample_time_(sample_time) {
  const auto offer = [&](Source::Array array, const std::vector<std::string>& names,
                         const std::string& prefix = "") {
    for (int k = 0; k < std::ssize(names); ++k) {
      if (array == Source::kReference && tracked[k] == 0) continue;
      names_.push_back(prefix + names[k]);
      sources_.push_back({array, k});
    }
  };
  offer(Source::kOutput, plant.output_names);
  offer(Source::kInput, plant.input_names);
  offer(Source::kState, plant.state_names);
  offer(Source::kSignal, signals);
  offer(Source::kParameter, plant.parameter_names);
  if (const CompiledEquations* equations = equations_of(plant))
    offer(Source::kWatched, equations->defined_names());
  offer(Source::kReference, plant.output_names, "ref_");
  offer(Source::kApplied, plant.input_names, "applied_");
}

// Step k ends at the time (k + 1) · sample_time. A sum covers the steps that end after `from`, so
// that their total duration is that of its window. An overshoot is measured from the value at
// `from`.
void MetricProgram::add(const MetricDefinition& metric) {
  const auto samples_up_to = [&](double time) {
    return static_cast<int>(std::floor(time / sample_time_ + kWholeSampleFraction));
  };
  const int reaching = -samples_up_to(-metric.from) - 1;
  const int first = is_sum(metric.kind)                           ? samples_up_to(metric.from)
                    : metric.kind == MetricDefinition::kOvershoot ? samples_up_to(metric.from) - 1
                    : metric.kind == MetricDefinition::kSettlingTime ? reaching
                                                                     : std::max(reaching, 0);
  const int last = samples_up_to(metric.to) - 1;
  if (last < std::max(first, 0))
    throw InputError(fmt::format("no step lies from {:g} s to {:g} s", metric.from, metric.to));
  const Term value =
      parse_formula(metric.formula, names_, "a name of the plant or the scenario", system_);
  metrics_.push_back({metric, value, first, last});
}

void MetricProgram::place_readings(Plant& plant) {
  using Slots = EquationStepper;
  Graph& graph = system_.graph;
  std::set<int> read;
  for (const Added& added : metrics_) {
    for (const int slot : graph.slots_read(added.value)) read.insert(slot);
  }
  Bindings places = {{Slots::kClock, graph.constant(0)},
                     {Slots::kStart, sample_time_ * (graph.variable(UserMetrics::kStep) + 1)}};
  places[Slots::kElapsed] = graph.constant(0);
  std::vector<Source> readings;
  std::vector<std::string> watched;
  for (const int slot : read) {
    if (slot < Slots::kFirstState) continue;
    places[slot] = graph.variable(UserMetrics::kFirstReading + static_cast<int>(readings.size()));
    Source& source = readings.emplace_back(sources_[slot - Slots::kFirstState]);
    if (source.array != Source::kWatched) continue;
    source.index = watched_++;
    watched.push_back(names_[slot - Slots::kFirstState]);
  }
  sources_ = readings;
  for (Added& added : metrics_) added.value = graph.substitute({added.value}, places).front();
  if (!watched.empty()) watch_names(plant, watched);
}

void MetricProgram::finish(Plant& plant) {
  place_readings(plant);
  Graph& graph = system_.graph;
  const Term step = graph.variable(UserMetrics::kStep);
  blank_.resize(UserMetrics::kFirstReading + sources_.size());
  Bindings list;
  for (const auto& [metric, value, first, last] : metrics_) {
    const auto slot = static_cast<int>(blank_.size());
    blank_.resize(slot + kAccumulators);
    std::array<Term, kAccumulators> own;
    for (int k = 0; k < kAccumulators; ++k) own.at(k) = graph.variable(slot + k);
    const Term inside = call(Operation::less_equal, step.like(first), step) *
                        call(Operation::less_equal, step, step.like(last));
    const Updates updates =
        updates_of(metric, value, call(Operation::equal, step, step.like(first)),
                   sample_time_ * (step + 1), sample_time_, own);
    for (int k = 0; k < std::ssize(updates); ++k) {
      blank_[slot + k] = updates[k].first;
      list[slot + k] = select(inside, updates[k].second, own.at(k));
    }
  }
  const Listing& made = listing_.emplace(graph, static_cast<int>(blank_.size()), std::vector{list});
  blank_.insert(blank_.end(), made.constants.begin(), made.constants.end());
  blank_.resize(made.slots);
}

std::vector<Reading> MetricProgram::readings(const SimulationView& view,
                                             const PlantBatch& plants) const {
  // The arrays are in the order of Source::Array.
  const std::array<Reading, 8> arrays = {{{view.y, view.d.outputs, 0},
                                          {view.inputs, view.d.inputs, 0},
                                          {view.x, view.states, 0},
                                          {view.signal_values, 0, view.signals},
                                          {plants.parameter_values, plants.parameters, 0},
                                          {plants.watched, watched_, 0},
                                          {view.reference, view.reference_stride, view.d.outputs},
                                          {plants.u, plants.inputs, 0}}};
  std::vector<Reading> found;
  for (const Source& source : sources_)
    found.emplace_back(arrays.at(source.array)).first += source.index;
  return found;
}

std::vector<double> MetricProgram::blank_slots(int loops) const {
  std::vector<double> all;
  for (int first = 0; first < loops; first += ManyLanes::kWidth) {
    for (const double value : blank_) all.insert(all.end(), ManyLanes::kWidth, value);
  }
  return all;
}

std::vector<double> MetricProgram::values(const OneLane& lane, int steps) const {
  std::vector<double> found;
  int slot = UserMetrics::kFirstReading + static_cast<int>(sources_.size());
  for (const Added& added : metrics_) {
    const auto own = [&](int k) { return lane(slot + k, 0); };
    const MetricDefinition::Kind kind = added.metric.kind;
    const double count = added.last_step - added.first_step + 1;
    double value = own(0);
    if (kind == MetricDefinition::kMean) value /= count;
    if (kind == MetricDefinition::kRms) value = std::sqrt(value / count);
    if (kind == MetricDefinition::kIntegral) value *= sample_time_;
    if (kind == MetricDefinition::kSettlingTime)
      value = is_nan(own(2)) ? NAN : value - added.metric.from;
    if (kind == MetricDefinition::kOvershoot) value = overshoot_of(own(0), own(1), own(2), own(3));
    found.push_back(added.last_step < steps ? value : NAN);
    slot += kAccumulators;
  }
  return found;
}

}  // namespace deepcgs::detail
