#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

namespace deepcgs::detail {

/// The cores that this process may run on, if `threads` is zero.
int resolve_threads(int threads);

/// Hands out indices to its threads and to the caller's. A run allocates nothing.
class ThreadPool {
 public:
  explicit ThreadPool(int threads);
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  int size() const { return static_cast<int>(workers_.size()) + 1; }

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
  void serve(int thread);
  void drain(int thread);

  std::vector<std::thread> workers_;
  std::mutex mutex_;
  std::condition_variable started_;
  std::condition_variable finished_;
  std::atomic<int> next_{0};
  int count_ = 0;
  int busy_ = 0;
  long generation_ = 0;
  bool stopping_ = false;
  const void* body_ = nullptr;
  Call call_ = nullptr;
  std::exception_ptr failure_;
};

}  // namespace deepcgs::detail
