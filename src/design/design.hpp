#pragma once

// A design with its intermediate results, which the report and the study file need.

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

  std::vector<Record> records;  ///< The records without the rows that screening left out.
  StandardisedLog log;
  std::vector<SignalTrial> signal_trials;
  Ensemble ensemble;
  int response_time;  ///< The plant's typical response time, in samples.
  Trial trial;
  Candidate chosen;
  std::vector<Finalist> finalists;
  /// The chosen controller's trial loops. The list is empty if the trial failed.
  std::vector<LoopOutcome> outcomes;
  std::vector<Validation::Forecast> forecasts;
  Eigen::VectorXd fit_percent;
  std::vector<std::string> doubts;
  bool settles = true;  ///< Whether the trial's loops settle. If not, `doubts` has a warning.

  /// Whether the controller only keeps outputs within zones. If so, its trials tracked the outputs
  /// that have zones.
  bool has_zones_only() const { return chosen.options.tuning.Q.matrix().isZero(0); }
  /// Builds the chosen controller, and adds `doubts` to its warnings.
  Controller controller() const;
};

Design make_design(const std::vector<Record>& records, const DesignOptions& options);

}  // namespace deepcgs::detail
