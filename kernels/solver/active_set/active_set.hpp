#pragma once

// Follows the optimum from the last problem to the next, one change of the working set at a time.
//
// Each coordinate has two gaps: how far its value (or, when fixed, its multiplier) is from the two
// ends of its zone. They are positive at the last optimum, and move in a straight line towards
// their values at the new problem's optimum under the present working set. The first one to close
// names the next change. The end point is accepted only if it passes the stop test
// on the full problem.

#include "kernels/solver/active_set/working_set.hpp"
#include "kernels/solver/interior_point/cpu_path.hpp"
#include "kernels/solver/load.hpp"
#include "kernels/solver/optimality.hpp"

namespace deepcgs::detail {

class ActiveSet {
 public:
  explicit ActiveSet(const Shape& shape);

  enum class Verdict { settled, too_far, unable };

  /// Starts from the solved state that the job names, and leaves it as it was unless it settles.
  Verdict solve(CpuEngine& engine, const Instance& in, const Job& job, const Deadline& deadline);
  std::size_t bytes() const;

 private:
  /// A gap that closes; coordinate −1 for none.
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

/// Follows each warm job's optimum by active-set updates, while it stays near. P must be diagonal.
std::unique_ptr<SolverPath> make_active_set_path(std::shared_ptr<CpuEngines> engines,
                                                 const Shape& shape, BatchSize size);

}  // namespace deepcgs::detail
