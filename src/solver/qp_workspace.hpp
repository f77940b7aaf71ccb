#pragma once

// The processor that solves QPs on the condensed path, and the memory that it keeps between solves.

#include <algorithm>
#include <mutex>

#include "kernels/base/interrupt.hpp"
#include "kernels/base/thread_pool.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// The host's memory, in huge pages where the system has them. A small QP takes less time than the
/// faults of the ordinary pages that its factors fill.
Memory& huge_page_memory();

class QpWorkspace {
 public:
  explicit QpWorkspace(const SolverSettings& own) : settings(own) {}

  Memory& memory() const { return gpu ? *gpu : huge_page_memory(); }

  /// Makes sure of as many threads as that much work can use, and returns how many there are.
  int threads_for(int count, double seconds_each);

  /// Calls body(thread, first, last) for ranges of instances that each take about that many
  /// seconds. Each range begins at a multiple of `width`.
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
  /// As in QpLaunch. They are empty if they would take too much memory.
  Buffer<double> spaces;
  Buffer<double> columns;
  /// It counts solves and updates, so an answer can tell whether the spaces are still its own.
  long generation = 0;
  std::mutex mutex;

 private:
  /// Shorter ranges would contend for the pool's counter, and less work does not repay a thread.
  static constexpr double kRangeSeconds = 30e-6;
  static constexpr double kThreadSeconds = 200e-6;

  std::unique_ptr<ThreadPool> pool_;
};

}  // namespace deepcgs::detail
