#pragma once

// A trial is the set of closed-loop runs by which a candidate controller is judged. Each runs on a
// resampled model, with several set-point changes that have no preview, and then a load step on the
// inputs.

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
  /// The number of samples in each phase. The last phase keeps the previous set point, and adds the
  /// load.
  int phase;
  /// These have a row for each phase, in the user's units. They hold the outputs' targets, the
  /// inputs' loads or measured values, and the external signals.
  Eigen::MatrixXd targets;
  Eigen::MatrixXd loads;
  Eigen::MatrixXd signals;
  /// Each input's range between its bounds, or its range in the log if it lacks a bound.
  Eigen::VectorXd ranges;
  /// The standardised steady states from which the loops begin. The loops are spread evenly over
  /// them.
  std::vector<Eigen::VectorXd> rests;
  /// The resampled models differ only by the effect of noise. So their gains are also multiplied or
  /// divided by this factor, to allow for wear and for nonlinearity between the regions, which the
  /// log does not show.
  double gain_error = 1.25;
  /// For each region, a further factor on the higher gain. It exceeds 1 where the log shows that
  /// the gain varies by more than gain_error within the region.
  std::vector<double> spreads;
  /// One of the loops has its inputs delayed by this many samples, to allow for the time that a
  /// real controller takes to compute and send them.
  int delay = 1;
  double noise = 1;  ///< The size of the models' noise, as a multiple of the log's.

  /// `tuning` is flat, and gives the bounds.
  Trial(const StandardisedLog& log, const Ensemble& ensemble, const std::vector<double>& tuning,
        int response_time);

  int steps() const { return phase * static_cast<int>(targets.rows()); }
};

/// Delays a loop's manipulated inputs by that many samples. The sample time must be one second.
void delay_inputs(int samples, const std::vector<int>& measured, LoopStart& start);

/// Runs the trial with one program, for any number of its tunings.
class TrialRunner {
 public:
  /// The log, the ensemble and the trial must outlive the runner.
  TrialRunner(const StandardisedLog& log, const Ensemble& ensemble, const Trial& trial,
              const std::shared_ptr<const Program>& program, const SolverSettings& settings);

  /// Runs the trial for a flat LoopTuning. The result is empty if a loop diverges, or if it needs
  /// too many interior-point iterations or active-set pivots.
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
