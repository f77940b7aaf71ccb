#pragma once

#include <future>
#include <list>
#include <mutex>
#include <set>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// Collects warnings from any thread, and drops repeats.
class Warnings {
 public:
  void add(const std::string& warning);
  std::vector<std::string> take();

 private:
  std::mutex mutex_;
  std::set<std::string> seen_;
  std::vector<std::string> fresh_;
};

/// The most recently used banks and programs. Each is built once, however many threads ask for it.
class ProgramCache {
 public:
  explicit ProgramCache(Warnings& warnings) : warnings_(&warnings) {}

  /// `seed` is the run's seed, which matters if each run adds its own noise to the data. Both
  /// functions throw InputError if the data are unusable.
  std::shared_ptr<const Bank> bank(const Setup& setup, Random seed);
  std::shared_ptr<const Program> program(const Setup& setup, Random seed);

 private:
  template <class T>
  struct Entry {
    std::string key;
    std::shared_future<std::shared_ptr<const T>> value;
    std::size_t bytes = 0;
  };
  template <class T, class Build>
  std::shared_ptr<const T> fetch(std::list<Entry<T>>& entries, const std::string& key,
                                 const Build& build);

  Warnings* warnings_;
  std::mutex mutex_;
  std::list<Entry<Bank>> banks_;
  std::list<Entry<Program>> programs_;
};

/// Returns a key that distinguishes the data of each draw, or an empty string if the draws share
/// their data.
std::string draw_key(const Setup& setup, Random seed);

}  // namespace deepcgs::detail
