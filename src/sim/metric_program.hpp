#pragma once

// A study's own metrics, compiled for the loops to compute as they run.

#include <span>

#include "kernels/sim/loop_step.hpp"
#include "src/sim/equations/listing.hpp"
#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// The names of the values of MetricDefinition::Kind, as users write them.
inline constexpr std::array kMetricKinds = {"max",      "min",   "mean",          "rms",
                                            "integral", "final", "settling_time", "overshoot"};

struct MetricDefinition {
  enum Kind { kMax, kMin, kMean, kRms, kIntegral, kFinal, kSettlingTime, kOvershoot };

  Kind kind;
  std::string formula;
  double from;  ///< The window runs from `from` to `to`, in seconds.
  double to;
  double band = 0;
};

class MetricProgram {
 public:
  /// `tracked` is non-zero for each output that has a reference.
  MetricProgram(const Plant& plant, const std::vector<int>& tracked,
                const std::vector<std::string>& signals, double sample_time);

  /// The names that a formula may read.
  const std::vector<std::string>& names() const { return names_; }
  /// Throws InputError for a faulty formula, or a window that holds no step.
  void add(const MetricDefinition& metric);
  /// Compiles the metrics that were added, and makes the plant supply the values that they read.
  void finish(Plant& plant);

  /// The number of values that the plant's equations supply in PlantBatch::watched.
  int watched() const { return watched_; }
  const Listing& listing() const { return *listing_; }
  std::vector<Reading> readings(const SimulationView& view, const PlantBatch& plants) const;
  /// Returns the initial contents of UserMetrics::work for this many loops.
  std::vector<double> blank_slots(int loops) const;
  /// Computes the metrics from the slots of a loop that completed `steps` valid steps. A metric is
  /// NaN if its window extends beyond those steps.
  std::vector<double> values(const OneLane& lane, int steps) const;

 private:
  struct Source {
    enum Array { kOutput, kInput, kState, kSignal, kParameter, kWatched, kReference, kApplied };
    Array array;
    int index;
  };
  struct Added {
    MetricDefinition metric;
    Term value;
    int first_step;
    int last_step;
  };

  /// Replaces the variables of the formulas by the slots of UserMetrics.
  void place_readings(Plant& plant);

  double sample_time_;
  std::vector<std::string> names_;
  /// The source of each entry of names_. After finish(), the source of each reading.
  std::vector<Source> sources_;
  std::vector<Added> metrics_;
  System system_;
  int watched_ = 0;
  std::optional<Listing> listing_;
  std::vector<double> blank_;  ///< The initial slots of one loop.
};

}  // namespace deepcgs::detail
