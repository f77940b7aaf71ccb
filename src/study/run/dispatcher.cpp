#include "src/study/run/dispatcher.hpp"

#include <algorithm>

namespace deepcgs::detail {

void Dispatcher::offer(std::int64_t first, std::int64_t last, std::vector<GivenRun> given) {
  const std::lock_guard lock(mutex_);
  first_ = next_ = first;
  given_ = std::move(given);
  unassigned_ = unfinished_ = folder_->lacking(first, last);
}

void Dispatcher::close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
}

bool Dispatcher::wait(std::chrono::milliseconds time) {
  std::unique_lock lock(mutex_);
  return finished_.wait_for(lock, time, [&] { return unfinished_ == 0; });
}

std::optional<GivenRun> Dispatcher::given(std::int64_t run) {
  const std::lock_guard lock(mutex_);
  return given_.empty() ? std::nullopt : std::optional(given_.at(run - first_));
}

std::optional<std::vector<std::int64_t>> Dispatcher::take(int most) {
  const std::lock_guard lock(mutex_);
  if (closed_ && unfinished_ == 0) return std::nullopt;
  // No worker takes more than its share of what is left, so that they finish together.
  const std::int64_t count = std::min<std::int64_t>(most, (unassigned_ + workers_ - 1) / workers_);
  std::vector<std::int64_t> runs;
  while (std::ssize(runs) < count && !given_back_.empty())
    runs.push_back(given_back_.extract(given_back_.begin()).value());
  for (; std::ssize(runs) < count; ++next_) {
    if (!folder_->resumed()[next_]) runs.push_back(next_);
  }
  unassigned_ -= count;
  return runs;
}

void Dispatcher::give_back(std::span<const std::int64_t> runs) {
  const std::lock_guard lock(mutex_);
  given_back_.insert(runs.begin(), runs.end());
  unassigned_ += std::ssize(runs);
}

void Dispatcher::deliver(std::span<const RunResult> results) {
  folder_->add(results);
  const std::lock_guard lock(mutex_);
  unfinished_ -= std::ssize(results);
  if (unfinished_ == 0) finished_.notify_all();
}

}  // namespace deepcgs::detail
