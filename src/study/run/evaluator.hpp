#pragma once

// Evaluates a study's closed loops. It draws no values, and neither reads nor writes result files.

#include "src/study/run/program_cache.hpp"

namespace deepcgs::detail {

/// Runs to be evaluated. Each member has an entry, or a row, for each of them.
struct Runs {
  std::vector<std::shared_ptr<const Setup>> settings;
  Eigen::MatrixXd draws;      ///< One column for each of MonteCarloPlan::draws.
  std::vector<Random> seeds;  ///< The noise of a run, and of its data, follows from its seed.
  /// A run's number names it in warnings, and decides whether its whole loop is audited.
  std::vector<std::int64_t> numbers;
  std::vector<bool> recorded;  ///< Whether each run's outcome should have a trace.
};

/// Observes an evaluation. Either function may throw to end it.
class EvaluationObserver {
 public:
  virtual ~EvaluationObserver() = default;
  /// Reports the seconds that have passed, and the work done in them as a number of runs.
  virtual void on_progress(double /*seconds*/, double /*runs*/) {}
  /// Reports that the outcomes in these rows are final. Returns whether to begin another batch.
  virtual bool on_batch(std::span<const int> /*rows*/, std::span<LoopOutcome> /*outcomes*/) {
    return true;
  }
};

/// Computes runs on one back end. Runs are batched on a GPU or if they are fast, and otherwise
/// computed one at a time. The evaluator keeps its loops between calls.
class Evaluator {
 public:
  Evaluator(std::unique_ptr<Backend> backend, ProgramCache& programs, Warnings& warnings)
      : backend_(std::move(backend)), programs_(&programs), warnings_(&warnings) {}

  /// Returns the outcome of each run. A run with an invalid setting or draw gets a warning and the
  /// status "bad_input". A run that the observer did not let begin has an empty status.
  std::vector<LoopOutcome> evaluate(const Runs& runs, EvaluationObserver& observer);

  /// Returns how many loops with this setup are advanced together.
  int loops_in_step(const Setup& setup) const;
  /// The scenario of the batch that has just ended.
  const ScenarioTables& tables() const { return *tables_; }
  /// Whether some exact run has solved most of its steps without a warm start.
  bool mostly_cold() const { return mostly_cold_; }
  LoopOutcome refuse(std::int64_t number, const std::string& cause) const;

 private:
  /// Computes or refuses as many of the first rows as fit in one batch, and returns their number.
  std::size_t evaluate_batch(const std::string& key, const Runs& runs, std::span<const int> rows,
                             std::span<LoopOutcome> outcomes, EvaluationObserver& observer);
  /// Prepares the loops for as many of the first rows as they can serve, and returns the bank of
  /// each row. Throws InputError if the first row is invalid.
  std::vector<int> prepare(const std::string& key, const Runs& runs, std::span<const int> rows,
                           EvaluationObserver& observer);
  void prepare_law(const Setup& setup, Random seed, int count);
  std::vector<LoopOutcome> simulate(const Runs& runs, std::span<const int> rows,
                                    std::span<const int> banks, EvaluationObserver& observer);

  std::unique_ptr<Backend> backend_;
  std::unique_ptr<Backend> host_;  ///< Runs control laws if backend_ is a GPU.
  ProgramCache* programs_;
  Warnings* warnings_;
  std::size_t most_loops_ = SIZE_MAX;  ///< Lowered when the GPU's memory runs out.
  bool mostly_cold_ = false;
  std::string batch_key_;
  std::shared_ptr<const Program> program_;             ///< Null for a user's control law.
  std::vector<std::shared_ptr<const Program>> parts_;  ///< The program of each bank.
  std::shared_ptr<const ScenarioTables> tables_;
  std::unique_ptr<ClosedLoops> loops_;
};

}  // namespace deepcgs::detail
