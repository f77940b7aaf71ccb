#pragma once

// Follows the optimum from the last problem to the next, one change of the working set at a time.
//
// Each coordinate has two gaps, which are the distances of its value (or, when it is fixed, of its
// multiplier) from the two ends of its zone. The gaps are positive at the last optimum, and move in
// a straight line towards their values at the new problem's optimum under the present working set.
// The first gap to close determines the next change. The end point is accepted only if it passes
// the stop test on the full problem.

#include "kernels/solver/active_set/working_set.hpp"
#include "kernels/solver/interior_point/cpu_path.hpp"
#include "kernels/solver/load.hpp"
#include "kernels/solver/optimality.hpp"

namespace deepcgs::detail {

class ActiveSet {
 public:
  explicit ActiveSet(const Shape& shape);

  enum class Verdict { settled, too_far, unable };

  /// Starts from the solution in the job's state, and changes that solution only if it settles the
  /// job.
  Verdict solve(CpuEngine& engine, const Instance& in, const Job& job, const Deadline& deadline);
  std::size_t bytes() const;

 private:
  /// A gap that closes. The coordinate is −1 if no gap does.
  struct Event {
    int coordinate = -1;
    bool rising = false;
    double length = 1;
  };

  bool continues(const Instance& in, const Job& job) const;
  bool adopt(const Instance& in);
  void update_hessian(const Instance& in, bool refactorise);
  void note_zone(const Instance& in, int i);
  double watched(int i) const;
  void set_gaps(int i, double low, double high) const;
  Event next_event();
  bool cross(const Instance& in, const Event& event);
  bool exchange(const Instance& in, const Event& event, Zone kink);
  void open_gaps(const Instance& in, const Event& event);
  bool verify(CpuEngine& engine, const Instance& in, int pivots);

  WorkingSet set_;
  AlignedArray gap_storage_;
  GapArrays gaps_{};
  std::vector<int> closing_;
  std::vector<double> hessian_;
  std::vector<std::uint8_t> patterns_;  ///< Which kinks each coordinate's penalty has.
  Job last_;
  double cost_scale_ = 0;
};

/// Makes the path that follows each warm job's optimum by active-set updates, as long as the
/// optimum moves little. P must be diagonal.
std::unique_ptr<SolverPath> make_active_set_path(std::shared_ptr<CpuEngines> engines,
                                                 const Shape& shape, BatchSize size);

}  // namespace deepcgs::detail
