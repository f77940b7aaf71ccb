#pragma once

// The controllers among which the design searches. Each is a point on a grid with a few axes.

#include <array>
#include <set>

#include "deepcgs/design.hpp"
#include "src/identify/standardised_log.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {

enum SearchAxis { kMoves, kHorizon, kTerminal, kLevel, kOffsetGain, kPenalty, kSearchAxes };
using GridPoint = std::array<int, kSearchAxes>;

struct Candidate {
  ControllerOptions options;
  Schedule schedule;
};

/// Returns the names of the options that the user has fixed. An option that is fixed in one region
/// has a name like "regions.1.R". Throws InputError for an unknown name.
std::set<std::string> kept_options(const DesignOptions& options);

/// Returns a warning for each of the user's options that has no effect on the chosen controller.
std::vector<std::string> idle_wishes(const DesignOptions& wishes, const Candidate& chosen);

/// Names the control method, for a report.
std::string describe_method(const ControllerOptions& options);

/// The candidate controllers for one model structure. Each keeps every option that the user gave.
class Candidates {
 public:
  /// The log and the options must outlive this object. `spreads` is Trial::spreads.
  Candidates(const StandardisedLog& log, const DesignOptions& wishes, Structure structure,
             int response_time, const std::vector<double>& spreads);

  const Structure& structure() const { return structure_; }
  std::string description() const { return describe_method(base_.options); }
  GridPoint first_guess() const;
  /// Returns the number of values on an axis, which is 1 if the user's options leave no choice.
  int values_on(SearchAxis axis) const;
  Candidate at(const GridPoint& point, double calm) const;

 private:
  bool chooses(const char* name) const { return !kept_.contains(name); }
  bool is_arx() const { return method_of(base_.options) == Method::arx; }
  void choose_basics();
  void choose_regions();
  Tuning tuning_at(const GridPoint& point, double calm, double squared_gain) const;

  const StandardisedLog* log_;
  const DesignOptions* wishes_;
  std::set<std::string> kept_;
  Structure structure_;
  Candidate base_;
  std::vector<int> horizons_;
  /// The relative weight on each input's moves, before scaling by the gain.
  Eigen::VectorXd move_weights_;
  std::vector<double> squared_gains_;  ///< The plant's squared gain in each region.
};

}  // namespace deepcgs::detail
