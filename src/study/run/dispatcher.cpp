#include "src/study/run/dispatcher.hpp"

#include <algorithm>

namespace deepcgs::detail {

Dispatcher::Dispatcher(ResultFolder& folder, std::int64_t first, std::int64_t last, int workers)
    : folder_(&folder),
      pending_at_start_(
          std::count(folder.resumed().begin() + first, folder.resumed().begin() + last, false)),
      workers_(workers),
      next_(first),
      unassigned_(pending_at_start_),
      unfinished_(pending_at_start_) {}

std::optional<std::vector<std::int64_t>> Dispatcher::take(int most) {
  const std::lock_guard lock(mutex_);
  if (unfinished_ == 0) return std::nullopt;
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
}

}  // namespace deepcgs::detail
