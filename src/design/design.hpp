#pragma once

// A design with all that it found on the way, for the report and the study file.

#include "src/design/search.hpp"
#include "src/identify/structure.hpp"

namespace deepcgs::detail {

struct Design {
  /// The best controller of one kind.
  struct Finalist {
    std::string method;
    int regions;
    TrialScore score;
    bool chosen = false;
  };

  std::vector<Record> records;  ///< Without the rows that were left out.
  StandardisedLog log;
  std::vector<SignalTrial> signal_trials;
  Ensemble ensemble;
  int response_time;  ///< In samples.
  Trial trial;
  Candidate chosen;
  std::vector<Finalist> finalists;
  std::vector<LoopOutcome> outcomes;  ///< Of the chosen one's trial; empty if it failed.
  std::vector<Validation::Forecast> forecasts;
  Eigen::VectorXd fit_percent;
  std::vector<std::string> doubts;
  bool settles = true;  ///< Otherwise one of the doubts says that the trial's loops do not.

  /// Its trials then tracked the outputs that have zones.
  bool has_zones_only() const { return chosen.options.tuning.Q.matrix().isZero(0); }
  /// With the doubts among its warnings.
  Controller controller() const;
};

Design make_design(const std::vector<Record>& records, const DesignOptions& options);

}  // namespace deepcgs::detail
