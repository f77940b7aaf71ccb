#pragma once

#include <future>
#include <list>
#include <mutex>
#include <set>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// Gathers warnings from any thread, each one once.
class Warnings {
 public:
  void add(const std::string& warning);
  std::vector<std::string> take();

 private:
  std::mutex mutex_;
  std::set<std::string> seen_;
  std::vector<std::string> fresh_;
};

/// The banks and programs used last, built once however many threads ask for them.
class ProgramCache {
 public:
  explicit ProgramCache(Warnings& warnings) : warnings_(&warnings) {}

  /// The seed is that of a run, whose data may have noise of their own. Both throw InputError for
  /// data that will not do.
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

/// Tells apart the data of Monte Carlo draws that have their own.
std::string draw_key(const Setup& setup, Random seed);

}  // namespace deepcgs::detail
