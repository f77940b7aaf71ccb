#pragma once

// The processor that solves QPs on the condensed path, and the memory that it keeps between solves.

#include <algorithm>
#include <mutex>

#include "kernels/base/interrupt.hpp"
#include "kernels/base/thread_pool.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// Returns an allocator of host memory that uses huge pages where the system has them. With
/// ordinary pages, the page faults for a small QP's factors take longer than solving the QP.
Memory& huge_page_memory();

class QpWorkspace {
 public:
  explicit QpWorkspace(const SolverSettings& own) : settings(own) {}

  Memory& memory() const { return gpu ? *gpu : huge_page_memory(); }

  /// Starts as many threads as `count` instances can use, and returns the number of threads.
  int threads_for(int count, double seconds_each);

  /// Calls body(thread, first, last) on ranges that cover `count` instances. One instance takes
  /// about `seconds_each`. Each range begins at a multiple of `width`.
  template <class Body>
  void for_ranges(int count, double seconds_each, int width, const Body& body) {
    const int length =
        width * static_cast<int>(std::clamp(kRangeSeconds / (seconds_each * width), 1.0, 1e4));
    const auto range = [&](int thread, int index) {
      poll_interrupt();
      const int first = index * length;
      body(thread, first, first + std::min(length, count - first));
    };
    const int ranges = (count - 1) / length + 1;
    if (count * seconds_each >= kThreadSeconds && threads_for(count, seconds_each) > 1)
      return pool_->run(ranges, range);
    for (int index = 0; index < ranges; ++index) range(0, index);
  }

  SolverSettings settings;
  std::shared_ptr<Backend> gpu;  ///< Null for the CPU.
  Buffer<double> scratch;
  /// The storage for QpLaunch::spaces and QpLaunch::columns. Both are empty if they would take too
  /// much memory.
  Buffer<double> spaces;
  Buffer<double> columns;
  /// Counts the solves and updates, so that a QpAnswers can tell whether `spaces` still holds its
  /// active sets.
  long generation = 0;
  std::mutex mutex;

 private:
  /// The target duration of a range, and the least work that is shared among threads. Shorter
  /// ranges would contend for the pool's counter, and less work would not repay the cost of a
  /// thread.
  static constexpr double kRangeSeconds = 30e-6;
  static constexpr double kThreadSeconds = 200e-6;

  std::unique_ptr<ThreadPool> pool_;
};

}  // namespace deepcgs::detail
