#pragma once

#include <memory>

namespace deepcgs::detail {

/// Returns `threads`, or if that is zero, the number of cores that this process may run on.
int resolve_threads(int threads);

/// Distributes indices over its own threads and the calling thread. run() allocates nothing. After
/// a fork, the child's first run() starts new threads.
class ThreadPool {
 public:
  explicit ThreadPool(int threads);
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  int size() const { return size_; }
  /// The total processor time used so far by the calling thread and the pool's threads.
  double processor_seconds() const;

  /// Calls body(thread, index) for each index below count. An exception cancels the indices that
  /// have not begun, and is thrown again here.
  template <class Body>
  void run(int count, const Body& body) {
    run_erased(count, &body, [](const void* erased, int thread, int index) {
      (*static_cast<const Body*>(erased))(thread, index);
    });
  }

 private:
  using Call = void (*)(const void*, int, int);
  void run_erased(int count, const void* body, Call call);

  void abandon_if_forked();

  class Threads;
  int size_;
  std::unique_ptr<Threads> threads_;  ///< Null for a pool of one.
};

}  // namespace deepcgs::detail
