#pragma once

// Which instances take part in a GPU's next iteration, and in what order. The host draws it up anew
// after each, from what the instances report.

#include <algorithm>
#include <numeric>
#include <span>
#include <tuple>
#include <vector>

namespace deepcgs::detail {

/// One instance in flight. Its place in the roster is its block, and that of its KKT matrix.
struct Berth {
  int slot;  ///< Of its vectors, which it keeps until it ends.
  int job;   ///< Among those sorted by matrix.
  int matrix;
  int column = 0;  ///< In the products, where the instances on a matrix are neighbours.

  // What it reports.
  int vectors = 0;  ///< In the next sum of outer products.
  int triangular_solves = 0;
  int products = 0;
  bool reflecting = false;
  bool finished = false;
};

/// Consecutive columns that use one matrix.
struct MatrixGroup {
  int matrix;
  int first;
  int count;
};

class Roster {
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

  /// Fills the free slots with new jobs, which alone form the roster. False if there are none.
  bool admit() {
    berths_.clear();
    for (; next_job_ < starts_.back() && !free_.empty(); ++next_job_, free_.pop_back()) {
      while (starts_[next_matrix_ + 1] <= next_job_) ++next_matrix_;
      berths_.push_back({free_.back(), next_job_, next_matrix_});
    }
    arrange();
    return !berths_.empty();
  }

  /// Follows the reports in berths(). The roster is empty when it is time to admit() again.
  void regroup() {
    for (const Berth& berth : berths_) {
      if (berth.finished)
        free_.push_back(berth.slot);
      else
        held_.push_back(berth);
    }
    berths_.clear();
    if (patient_ && next_job_ < starts_.back() && 2 * std::ssize(held_) <= slots_) return;
    const bool parked = patient_ && kLeastReflectingShare * std::ssize(held_) >
                                        std::ranges::count(held_, true, &Berth::reflecting);
    std::erase_if(held_, [&](const Berth& berth) {
      if (parked && berth.reflecting) return false;
      berths_.push_back(berth);
      return true;
    });
    arrange();
  }

  /// Those that factorise by reflections come last. Before that, they go by their vectors, so that
  /// neighbours' assemblies are alike.
  std::span<Berth> berths() { return berths_; }
  int size() const { return static_cast<int>(berths_.size()); }
  const std::vector<MatrixGroup>& groups() const { return groups_; }
  bool holds_first_job() const {
    const auto first = [](const Berth& berth) { return berth.job == 0; };
    return std::ranges::any_of(berths_, first) || std::ranges::any_of(held_, first);
  }

 private:
  /// Reflections take a long chain of small kernels, however few instances need them. So those wait
  /// until they are this share of all that are left.
  static constexpr double kLeastReflectingShare = 0.25;

  void arrange() {
    std::ranges::sort(berths_, {}, &Berth::job);
    groups_.clear();
    int column = 0;
    for (Berth& berth : berths_) {
      if (groups_.empty() || groups_.back().matrix != berth.matrix)
        groups_.push_back({berth.matrix, column, 0});
      ++groups_.back().count;
      berth.column = column++;
      berth.triangular_solves = berth.products = 0;
    }
    std::ranges::sort(berths_, {}, [](const Berth& berth) {
      return std::tuple(berth.reflecting, berth.vectors, berth.job);
    });
  }

  std::span<const int> starts_;
  int slots_ = 0;
  bool patient_ = false;
  int next_job_ = 0;
  int next_matrix_ = 0;
  std::vector<Berth> berths_;
  std::vector<Berth> held_;  ///< Unfinished, and sitting this iteration out.
  std::vector<int> free_;
  std::vector<MatrixGroup> groups_;
};

}  // namespace deepcgs::detail
