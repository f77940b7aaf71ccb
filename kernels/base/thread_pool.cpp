#include "kernels/base/thread_pool.hpp"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace deepcgs::detail {
namespace {

double seconds_on(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

}  // namespace

int resolve_threads(int threads) {
  if (threads > 0) return threads;
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) return CPU_COUNT(&allowed);
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

class ThreadPool::Threads {
 public:
  explicit Threads(int threads);
  Threads(const Threads&) = delete;
  Threads& operator=(const Threads&) = delete;
  ~Threads();

  /// Whether the worker threads exist. They do not in the child of a fork.
  bool exist() const { return process_ == getpid(); }
  void run(int count, const void* body, Call call);
  double processor_seconds() {
    double sum = 0;
    for (std::thread& worker : workers_) {
      if (clockid_t clock = 0; pthread_getcpuclockid(worker.native_handle(), &clock) == 0)
        sum += seconds_on(clock);
    }
    return sum;
  }

 private:
  void serve(int thread);
  void drain(int thread);

  pid_t process_ = getpid();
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

ThreadPool::Threads::Threads(int threads) {
  workers_.reserve(std::max(threads, 1));
  for (int thread = 1; thread < threads; ++thread) {
    try {
      workers_.emplace_back(&Threads::serve, this, thread);
    } catch (const std::system_error&) {
      break;  // Results do not depend on the count, so fewer threads will do.
    }
  }
}

ThreadPool::Threads::~Threads() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  started_.notify_all();
  for (std::thread& worker : workers_) worker.join();
}

void ThreadPool::Threads::run(int count, const void* body, Call call) {
  {
    const std::lock_guard lock(mutex_);
    body_ = body;
    call_ = call;
    count_ = count;
    next_ = 0;
    busy_ = static_cast<int>(workers_.size());
    ++generation_;
  }
  started_.notify_all();
  drain(0);
  std::unique_lock lock(mutex_);
  finished_.wait(lock, [&] { return busy_ == 0; });
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void ThreadPool::Threads::serve(int thread) {
  std::unique_lock lock(mutex_);
  for (long served = 0;; served = generation_) {
    started_.wait(lock, [&] { return stopping_ || generation_ != served; });
    if (stopping_) return;
    lock.unlock();
    drain(thread);
    lock.lock();
    if (--busy_ == 0) finished_.notify_one();
  }
}

void ThreadPool::Threads::drain(int thread) {
  try {
    for (int index = next_++; index < count_; index = next_++) call_(body_, thread, index);
  } catch (...) {
    const std::lock_guard lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    next_ = count_;
  }
}

ThreadPool::ThreadPool(int threads)
    : size_(std::max(threads, 1)),
      threads_(size_ > 1 ? std::make_unique<Threads>(size_) : nullptr) {}

ThreadPool::~ThreadPool() { abandon_if_forked(); }

// In the child of a fork, the parent's threads cannot be joined and their mutex may stay locked for
// ever, so the object is leaked.
void ThreadPool::abandon_if_forked() {
  if (threads_ && !threads_->exist())
    static_cast<void>(threads_.release());  // NOLINT(bugprone-unused-return-value)
}

double ThreadPool::processor_seconds() const {
  return seconds_on(CLOCK_THREAD_CPUTIME_ID) +
         (threads_ && threads_->exist() ? threads_->processor_seconds() : 0);
}

void ThreadPool::run_erased(int count, const void* body, Call call) {
  if (size_ == 1 || count <= 1) {
    for (int index = 0; index < count; ++index) call(body, 0, index);
    return;
  }
  abandon_if_forked();
  if (!threads_) threads_ = std::make_unique<Threads>(size_);
  threads_->run(count, body, call);
}

}  // namespace deepcgs::detail
