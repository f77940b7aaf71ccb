#pragma once

// The controllers among which the design searches. Each is a rung on each of a few ladders.

#include <array>
#include <set>

#include "src/design/evidence.hpp"

namespace deepcgs::detail {

enum Ladder {
  kMoves,
  kHorizon,
  kTerminal,
  kLevel,
  kOffsetGain,
  kPenalty,
  kHysteresis,
  kBlend,
  kLadders
};
using Rungs = std::array<int, kLadders>;

struct Candidate {
  ControllerOptions options;
  Schedule schedule;
};

/// The names of the options that the user has fixed, with "regions.1.R" for one
/// that is fixed in a region. Throws InputError for one that is unknown.
std::set<std::string> kept_options(const DesignOptions& options);

/// A line for each wish that has no effect on the chosen controller.
std::vector<std::string> idle_wishes(const DesignOptions& wishes, const Candidate& chosen);

/// The candidates of one structure and regulariser, with all that the user gave kept in them.
class Candidates {
 public:
  /// The log and the options must outlive it.
  Candidates(const Evidence& log, const DesignOptions& wishes, Structure structure,
             Regulariser regulariser, int response_time);

  const Structure& structure() const { return structure_; }
  Regulariser regulariser() const { return base_.options.regulariser; }
  Rungs first_guess() const;
  /// One where the user has left no choice.
  int rungs_on(Ladder ladder) const;
  Candidate at(const Rungs& rungs, double calm) const;

 private:
  bool chooses(const char* name) const { return !kept_.contains(name); }
  void choose_basics(Regulariser regulariser);
  void choose_regions();
  Tuning tuning_at(const Rungs& rungs, double calm, double squared_gain) const;

  const Evidence* log_;
  const DesignOptions* wishes_;
  std::set<std::string> kept_;
  Structure structure_;
  Candidate base_;
  std::vector<int> horizons_;
  int response_time_;
  Eigen::VectorXd move_weights_;       ///< By input, before the gain.
  std::vector<double> squared_gains_;  ///< By region.
  double narrowest_region_ = 0;
};

}  // namespace deepcgs::detail
