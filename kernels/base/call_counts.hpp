#pragma once

// Counts of the kernels and library routines that the CUDA back end has queued. Checks read them to
// prove that a GPU did the work, and to name the kernels behind a wrong answer.

#include <atomic>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

using CallCounts = std::map<std::string, long>;

/// Counts the calls of one kernel or routine. Each counter is a static object, so a kernel that has
/// never run is listed too.
class CallCounter {
 public:
  explicit CallCounter(std::string name) : name_(std::move(name)) { all().push_back(this); }

  const char* name() const { return name_.c_str(); }
  void add() { count_.fetch_add(1, std::memory_order_relaxed); }

  static CallCounts counts() {
    CallCounts counts;
    for (const CallCounter* counter : all()) counts[counter->name_] += counter->count_;
    return counts;
  }

 private:
  static std::vector<const CallCounter*>& all() {
    static std::vector<const CallCounter*> counters;
    return counters;
  }

  std::string name_;
  std::atomic<long> count_{0};
};

/// The name of a function with its template arguments and without namespaces, such as
/// "run_task<BeginStep>".
template <auto kFunction>
std::string function_name() {
  std::string name = __PRETTY_FUNCTION__;
  name.erase(0, name.find("= ") + 2);
  name.erase(name.find_first_of(";]"));
  for (const std::string_view noise :
       {"deepcgs::", "detail::", "{anonymous}::", "(anonymous namespace)::", "_v2", "&"}) {
    for (std::size_t at = 0; (at = name.find(noise)) != std::string::npos;)
      name.erase(at, noise.size());
  }
  // nvcc gives an unnamed namespace a generated name.
  for (std::size_t end = 0; (end = name.find("::")) != std::string::npos;) {
    const std::size_t first = name.find_last_of("<, ", end) + 1;
    name.erase(first, end + 2 - first);
  }
  return name;
}

template <auto kFunction>
inline CallCounter counter_of{function_name<kFunction>()};

/// Returns the kernels and routines that have run since `before` was taken, with their counts.
inline CallCounts calls_since(const CallCounts& before, CallCounts now) {
  for (const auto& [name, count] : before) now[name] -= count;
  std::erase_if(now, [](const auto& entry) { return entry.second <= 0; });
  return now;
}

}  // namespace deepcgs::detail
