#pragma once

#include <memory>

namespace deepcgs::detail {

/// The cores that this process may run on, if `threads` is zero.
int resolve_threads(int threads);

/// Hands out indices to its threads and to the caller's. A run allocates nothing. After a fork, the
/// child's first run starts threads of its own.
class ThreadPool {
 public:
  explicit ThreadPool(int threads);
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  int size() const { return size_; }
  /// The processor time so far of the caller's thread, and of the pool's own.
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
