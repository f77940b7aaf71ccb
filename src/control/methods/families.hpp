#pragma once

#include "src/control/methods/qp_program.hpp"
#include "src/solver/metric.hpp"

namespace deepcgs::detail {

/// Sorts the jobs of a batch of fast loops into the families that share the splitting's metrics. A
/// job's family depends on its own loop's tuning alone, and so does its result.
class Families {
 public:
  /// One region's flat tuning, and the weights of the stiffest W that it will meet.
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

  const std::vector<Family>& list() const { return list_; }
  /// As ControlView::families.
  const std::vector<int>& by_job() const { return by_job_; }
  std::optional<Metric> metric(const QpProgram& program, int family, int matrix) const;

 private:
  std::vector<Family> list_;
  std::vector<int> by_job_;
};

}  // namespace deepcgs::detail
