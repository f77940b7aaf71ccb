#pragma once

#include <map>

#include "src/control/methods/qp_program.hpp"
#include "src/solver/batch_solver.hpp"
#include "src/solver/splitting_path.hpp"

namespace deepcgs::detail {

/// Sorts the jobs of a batch into families. A family is a set of jobs with the same region and
/// tuning, which can share a metric of the splitting path. A job's family depends only on its own
/// tuning, so its result does not depend on the other jobs.
class Families {
 public:
  /// One region's flat tuning, and weights whose cost matrix W is at least that of any blend that
  /// the jobs will use.
  struct Family {
    int region;
    std::vector<double> tuning;
    std::vector<double> stiffest;

    // NOLINTNEXTLINE(modernize-use-nullptr): it misreads the comparison with 0 that this makes
    auto operator<=>(const Family&) const = default;
  };

  Families() = default;
  /// Takes a flat LoopTuning for each loop.
  Families(const QpProgram& program, std::span<const double> tunings);

  /// Returns the family's index, and adds the family if it is new.
  int index_of(const Family& family);
  const std::vector<Family>& list() const { return list_; }
  /// Returns each job's families, in the layout of ControlView::families.
  const std::vector<int>& by_job() const { return by_job_; }
  /// Implements SplittingPath::FamilyPoser.
  MetricProblems pose(const QpProgram& program, int family, int matrix);

 private:
  std::vector<Family> list_;
  std::map<Family, int> indices_;
  std::vector<int> by_job_;
  std::vector<double> posed_;
};

/// Puts the splitting path before a GPU's interior-point method, to find its starting points.
/// Returns null on the CPU, or if the program's columns have no ℓ1 penalty. `families` must outlive
/// the solver.
SplittingPath* add_starts(Backend& backend, BatchSolver& solver, const QpProgram& program,
                          const SolverSettings& settings, Families& families);

}  // namespace deepcgs::detail
