#pragma once

// The active list says which instances take part in a GPU's next iteration, and in what order. The
// host rebuilds it after each iteration, from what the instances report.

#include <algorithm>
#include <numeric>
#include <span>
#include <tuple>
#include <vector>

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// An instance that is being solved. Its position in the active list is the index of its block and
/// of its KKT matrix.
struct ActiveInstance {
  int slot;  ///< The slot that holds its vectors until it finishes.
  int job;   ///< Its index among the jobs sorted by matrix.
  int matrix;
  /// Its column in the matrix products, where instances that share a matrix are neighbours.
  int column = 0;

  // The instance reports the members below to the host.
  int vectors = 0;  ///< The number of vectors in the next sum of outer products.
  int triangular_solves = 0;
  int products = 0;
  Factor factor = Factor::cholesky;  ///< The kind of the next factor.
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
  /// Starts on new jobs, with `starts` from WorkLists::starts(). Instances are made to wait only if
  /// `patient` is set.
  void begin(std::span<const int> starts, int slots, bool patient) {
    starts_ = starts;
    slots_ = slots;
    patient_ = patient;
    next_job_ = next_matrix_ = 0;
    held_.clear();
    free_.resize(slots);
    std::iota(free_.rbegin(), free_.rend(), 0);
  }

  /// Fills the free slots with new jobs, which alone form the active list. Returns false if there
  /// are none.
  bool admit() {
    instances_.clear();
    for (; next_job_ < starts_.back() && !free_.empty(); ++next_job_, free_.pop_back()) {
      while (starts_[next_matrix_ + 1] <= next_job_) ++next_matrix_;
      instances_.push_back({free_.back(), next_job_, next_matrix_});
    }
    arrange();
    return !instances_.empty();
  }

  /// Rebuilds the list from the reports in instances(). The list is left empty when it is time to
  /// admit() again.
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

  /// The instances are sorted by their kind of factor, and then by their number of vectors, so that
  /// neighbours have similar assemblies.
  std::span<ActiveInstance> instances() { return instances_; }
  int size() const { return static_cast<int>(instances_.size()); }
  const std::vector<MatrixGroup>& groups() const { return groups_; }
  bool holds_first_job() const {
    const auto first = [](const ActiveInstance& entry) { return entry.job == 0; };
    return std::ranges::any_of(instances_, first) || std::ranges::any_of(held_, first);
  }

 private:
  /// Householder reflections take a long chain of small kernels, however few instances need them.
  /// Such instances therefore wait until they make up this fraction of the unfinished ones.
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
  std::vector<ActiveInstance> held_;  ///< The unfinished instances that skip this iteration.
  std::vector<int> free_;
  std::vector<MatrixGroup> groups_;
};

}  // namespace deepcgs::detail
