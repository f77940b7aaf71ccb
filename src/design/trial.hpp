#pragma once

// The closed loops by which a candidate is judged: on each resampled model, some set points that
// come without notice, and then a load on the inputs.

#include "src/design/ensemble.hpp"
#include "src/sim/closed_loops.hpp"

namespace deepcgs::detail {

struct TrialScore {
  /// RMS errors of the tracked outputs, in standard deviations: while the set points change, under
  /// the load, and over the last quarter of each phase.
  double tracking = kInfinity;
  double loaded = kInfinity;
  double settled = kInfinity;
  /// The mean change of an input in a step, as a fraction of its range.
  double moves = kInfinity;

  /// What the design minimises.
  double cost() const;
  /// The fraction of the errors that is left at the end of a phase. NaN for loops that failed.
  double unsettled() const { return settled / larger(tracking, loaded); }
};

struct Trial {
  int phase;  ///< Its samples. The last phase keeps the set point before it, and adds the load.
  /// By phase, in the user's units: the outputs' targets, the loads or measured values of the
  /// inputs, and the external signals.
  Eigen::MatrixXd targets;
  Eigen::MatrixXd loads;
  Eigen::MatrixXd signals;
  Eigen::VectorXd ranges;  ///< By input: between its bounds, or else in the log.
  /// The standardised steady states in which the loops begin, in turn.
  std::vector<Eigen::VectorXd> rests;
  /// The models differ only by what noise leaves open. Their gains are multiplied and divided by
  /// this in turn, for what no log shows: wear, and curvature between the regions.
  double gain_error = 1.25;
  /// By region: a further factor on the higher gain, where the log shows that the gain varies by
  /// more than gain_error within the region.
  std::vector<double> spreads;
  /// The samples by which the inputs of one loop are late, for the time that a real loop
  /// takes to compute and to send them.
  int delay = 1;
  double noise = 1;  ///< The size of the models' noise, as a multiple of the log's.

  /// `tuning` is flat, and gives the bounds.
  Trial(const StandardisedLog& log, const Ensemble& ensemble, const std::vector<double>& tuning,
        int response_time);

  int steps() const { return phase * static_cast<int>(targets.rows()); }
};

/// Makes the inputs that a loop sets late by that many samples, if a sample takes a second.
void delay_inputs(int samples, const std::vector<int>& measured, LoopStart& start);

/// Runs the trial with one program, for any number of its tunings.
class TrialRunner {
 public:
  /// All three must outlive it.
  TrialRunner(const StandardisedLog& log, const Ensemble& ensemble, const Trial& trial,
              const std::shared_ptr<const Program>& program, const SolverSettings& settings);

  /// For a flat LoopTuning. Empty if a loop runs away, or needs the general solver too often.
  std::vector<LoopOutcome> run(const std::vector<double>& tuning);
  TrialScore score(const std::vector<LoopOutcome>& outcomes) const;

 private:
  const StandardisedLog* log_;
  const Trial* trial_;
  std::vector<LoopStart> starts_;
  std::unique_ptr<Backend> backend_;
  std::unique_ptr<ClosedLoops> loops_;
  bool condenses_;
};

}  // namespace deepcgs::detail
