#include "kernels/base/thread_pool.hpp"

#include <sched.h>

#include <algorithm>
#include <system_error>
#include <utility>

namespace deepcgs::detail {

int resolve_threads(int threads) {
  if (threads > 0) return threads;
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) return CPU_COUNT(&allowed);
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

ThreadPool::ThreadPool(int threads) {
  workers_.reserve(std::max(threads, 1));
  for (int thread = 1; thread < threads; ++thread) {
    try {
      workers_.emplace_back(&ThreadPool::serve, this, thread);
    } catch (const std::system_error&) {
      break;  // Results do not depend on the count, so fewer threads will do.
    }
  }
}

ThreadPool::~ThreadPool() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  started_.notify_all();
  for (std::thread& worker : workers_) worker.join();
}

void ThreadPool::run_erased(int count, const void* body, Call call) {
  if (workers_.empty() || count <= 1) {
    for (int index = 0; index < count; ++index) call(body, 0, index);
    return;
  }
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

void ThreadPool::serve(int thread) {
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

void ThreadPool::drain(int thread) {
  try {
    for (int index = next_++; index < count_; index = next_++) call_(body_, thread, index);
  } catch (...) {
    const std::lock_guard lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    next_ = count_;
  }
}

}  // namespace deepcgs::detail
