#pragma once

#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// The arrays behind the BoundedTargets of a batch of loops.
class TargetProblems {
 public:
  /// The memory and the program must outlive this object.
  TargetProblems(Memory& memory, const QpProgram& program, int loops);

  /// Poses the steady-state target problem for each slice of each loop, with its region's own
  /// tuning.
  BoundedTargets set_tunings(std::span<const double> tunings, std::span<const int> banks);
  /// Drops the warm starts.
  void forget() { aims_.clear(); }

 private:
  Memory* memory_;
  const QpProgram* program_;
  Buffer<double> problems_;
  Buffer<int> problem_of_;
  Buffer<double> aims_;
};

}  // namespace deepcgs::detail
