#pragma once

#include "kernels/solver/condensed/condensed.hpp"
#include "kernels/solver/path.hpp"

namespace deepcgs::detail {

/// The caller's knowledge of how its jobs' problems depend on the readings.
class CondensedSource {
 public:
  virtual ~CondensedSource() = default;
  /// Null if the job has no condensed form just now.
  virtual const std::shared_ptr<const CondensedProblem>* problem(int job) const = 0;
  virtual void read(int job, const CondensedProblem& problem,
                    const CondensedInputs& inputs) const = 0;
  /// Takes the entries of a solution that follow the kept rows.
  virtual void write(int job, const double* unbounded) const = 0;
};

/// For a batch in host memory. It stores only the kept rows and their multipliers. The source must
/// outlive it.
class CondensedPath final : public SolverPath {
 public:
  CondensedPath(const CondensedSource& source, const Tolerances& tolerances, int jobs, int readings,
                int rows);

  bool solve(const BatchView& batch, int count) override;
  bool reads_problems() const override { return false; }
  void forget() override;

 private:
  bool settle(const BatchView& batch, int job);

  const CondensedSource* source_;
  Tolerances tolerances_;
  std::vector<CondensedSolver> solvers_;
};

}  // namespace deepcgs::detail
