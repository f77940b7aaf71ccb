#pragma once

// Which instances take part in a GPU's next iteration, and in what order. The host draws it up anew
// after each, from what the instances report.

#include <algorithm>
#include <numeric>
#include <span>
#include <tuple>
#include <vector>

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// One instance in flight. Its place in the active list is its block, and that of its KKT matrix.
struct ActiveInstance {
  int slot;  ///< Of its vectors, which it keeps until it ends.
  int job;   ///< Among those sorted by matrix.
  int matrix;
  int column = 0;  ///< In the products, where the instances on a matrix are neighbours.

  // What it reports.
  int vectors = 0;  ///< In the next sum of outer products.
  int triangular_solves = 0;
  int products = 0;
  Factor factor = Factor::cholesky;  ///< The next one.
  bool finished = false;

  bool reflecting() const { return factor == Factor::reflections; }
};

/// Consecutive columns that use one matrix.
struct MatrixGroup {
  int matrix;
  int first;
  int count;
};

class ActiveList {
 public:
  /// `starts` is WorkLists::starts(). Unless it is `patient`, no instance is ever made to wait.
  void begin(std::span<const int> starts, int slots, bool patient) {
    starts_ = starts;
    slots_ = slots;
    patient_ = patient;
    next_job_ = next_matrix_ = 0;
    held_.clear();
    free_.resize(slots);
    std::iota(free_.rbegin(), free_.rend(), 0);
  }

  /// Fills the free slots with new jobs, which alone form the active list. False if there are none.
  bool admit() {
    instances_.clear();
    for (; next_job_ < starts_.back() && !free_.empty(); ++next_job_, free_.pop_back()) {
      while (starts_[next_matrix_ + 1] <= next_job_) ++next_matrix_;
      instances_.push_back({free_.back(), next_job_, next_matrix_});
    }
    arrange();
    return !instances_.empty();
  }

  /// Follows the reports in instances(). The active list is empty when it is time to admit() again.
  void regroup() {
    for (const ActiveInstance& entry : instances_) {
      if (entry.finished)
        free_.push_back(entry.slot);
      else
        held_.push_back(entry);
    }
    instances_.clear();
    if (patient_ && next_job_ < starts_.back() && 2 * std::ssize(held_) <= slots_) return;
    const bool parked =
        patient_ && kLeastReflectingFraction * std::ssize(held_) >
                        std::ranges::count(held_, true, &ActiveInstance::reflecting);
    std::erase_if(held_, [&](const ActiveInstance& entry) {
      if (parked && entry.reflecting()) return false;
      instances_.push_back(entry);
      return true;
    });
    arrange();
  }

  /// They go by their kind of factor, and then by their vectors, so that neighbours' assemblies are
  /// alike.
  std::span<ActiveInstance> instances() { return instances_; }
  int size() const { return static_cast<int>(instances_.size()); }
  const std::vector<MatrixGroup>& groups() const { return groups_; }
  bool holds_first_job() const {
    const auto first = [](const ActiveInstance& entry) { return entry.job == 0; };
    return std::ranges::any_of(instances_, first) || std::ranges::any_of(held_, first);
  }

 private:
  /// Reflections take a long chain of small kernels, however few instances need them. So those wait
  /// until they are this fraction of all that are left.
  static constexpr double kLeastReflectingFraction = 0.25;

  void arrange() {
    std::ranges::sort(instances_, {}, &ActiveInstance::job);
    groups_.clear();
    int column = 0;
    for (ActiveInstance& entry : instances_) {
      if (groups_.empty() || groups_.back().matrix != entry.matrix)
        groups_.push_back({entry.matrix, column, 0});
      ++groups_.back().count;
      entry.column = column++;
      entry.triangular_solves = entry.products = 0;
    }
    std::ranges::sort(instances_, {}, [](const ActiveInstance& entry) {
      return std::tuple(entry.factor, entry.vectors, entry.job);
    });
  }

  std::span<const int> starts_;
  int slots_ = 0;
  bool patient_ = false;
  int next_job_ = 0;
  int next_matrix_ = 0;
  std::vector<ActiveInstance> instances_;
  std::vector<ActiveInstance> held_;  ///< Unfinished, and sitting this iteration out.
  std::vector<int> free_;
  std::vector<MatrixGroup> groups_;
};

}  // namespace deepcgs::detail
