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

/// The names of the options that the user has fixed, with "regions.1.R" for one
/// that is fixed in a region. Throws InputError for one that is unknown.
std::set<std::string> kept_options(const DesignOptions& options);

/// A line for each wish that has no effect on the chosen controller.
std::vector<std::string> idle_wishes(const DesignOptions& wishes, const Candidate& chosen);

/// Names the control method, for a report.
std::string describe_method(const ControllerOptions& options);

/// The candidates of one structure, with all that the user gave kept in them.
class Candidates {
 public:
  /// The log and the options must outlive it. `spreads` is Trial::spreads.
  Candidates(const StandardisedLog& log, const DesignOptions& wishes, Structure structure,
             int response_time, const std::vector<double>& spreads);

  const Structure& structure() const { return structure_; }
  std::string description() const { return describe_method(base_.options); }
  GridPoint first_guess() const;
  /// The number of values on an axis. It is one where the user has left no choice.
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
  Eigen::VectorXd move_weights_;       ///< By input, before the gain.
  std::vector<double> squared_gains_;  ///< By region.
};

}  // namespace deepcgs::detail
