#pragma once

// Simple workloads that measure a processor's peak rates, called ceilings. `deepcgs bench` compares
// the solver's rates with them.

#include <memory>

#include "kernels/base/thread_pool.hpp"

namespace deepcgs::detail {

enum class Ceiling { bandwidth, dgemm, sgemm, cholesky };

/// The order of the batched Cholesky's matrices, which is that of the ship's KKT matrix.
inline constexpr int kCeilingOrder = 360;

/// Holds the operands of one ceiling.
class CeilingWork {
 public:
  virtual ~CeilingWork() = default;
  /// Does the work once, and returns its rate in bytes or flops a second. A copy counts the bytes
  /// that it reads and those that it writes. Throws std::runtime_error for a wrong result.
  virtual double measure() = 0;
};

/// The CPU's workloads use the library's own dense routines, on all the threads of the pool.
std::unique_ptr<CeilingWork> make_cpu_ceiling(Ceiling kind, ThreadPool& pool);

}  // namespace deepcgs::detail
