#pragma once

// CondensedSolver's method, for one block. Where the CPU keeps a triangular factor of the active
// rows' compliance M, this keeps a square S with SᵀS = M⁻¹. Its solves and updates are then all
// matrix products, with no chain of dependent steps.

#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/solver/condensed/condensed_view.hpp"

namespace deepcgs::detail {

/// Every thread makes the same calls, and each call synchronises after.
class BlockCondensedSolver {
 public:
  /// Keeps the workspace's active set if it was last used for this problem.
  __device__ BlockCondensedSolver(const CondensedSpaces& spaces, int index,
                                  const CondensedView* problem)
      : problem_(*problem),
        height_(spaces.height),
        reading_count_(spaces.readings),
        header_(spaces.headers + index),
        numbers_(spaces.numbers + index * spaces.numbers_each()),
        lists_(spaces.lists + index * spaces.lists_each()),
        size_(header_->active) {
    const bool known = header_->problem == problem;
    __syncthreads();
    if (known) return;
    if (BlockTeam::leads()) header_->problem = problem;
    for (const int row : BlockTeam::indices(problem_.count)) {
      lower()[row] = problem_.lower[row];
      upper()[row] = problem_.upper[row];
    }
    forget();
  }

  /// The caller writes the readings and the moving rows' bounds, and synchronises.
  __device__ double* readings() const { return factor() + Offset{height_} * height_; }
  __device__ double* lower() const { return vector(Spaces::kLower); }
  __device__ double* upper() const { return vector(Spaces::kUpper); }
  __device__ double* z() const { return vector(Spaces::kZ); }
  __device__ double multiplier(int row) const {
    return multiplier_on(side(row), vector(Spaces::kMultipliers)[row], problem_.weight[row]);
  }
  __device__ int pivots() const { return pivots_; }

  /// False if the pivoting does not settle on a point that passes the stop test.
  __device__ bool solve(const Tolerances& tolerances) {
    BlockMatrix<double>{problem_.gain, problem_.stride, problem_.count, reading_count_}.multiply(
        readings(), [&](int row, double sum) { vector(Spaces::kFree)[row] = sum; });
    // Many updates wear S down, so a failure from an old one earns a second try.
    for (bool fresh = size_ == 0;; fresh = true) {
      if (pivot(tolerances)) break;
      forget();
      if (fresh) return false;
    }
    publish(BlockTeam{}, &header_->active, size_);
    return true;
  }

 private:
  using Spaces = CondensedSpaces;
  /// An inverse factor is less accurate than a triangular one, and each of these mends that.
  static constexpr int kMostRefinements = 2;

  __device__ double* vector(int which) const { return numbers_ + Offset{which} * height_; }
  __device__ int* list(int which) const { return lists_ + Offset{which} * height_; }
  __device__ double* factor() const { return vector(Spaces::kVectors); }
  __device__ BlockMatrix<double> inverse_factor() const {
    return {factor(), height_, size_, size_};
  }
  __device__ RowSide side(int row, int which = Spaces::kSides) const {
    return static_cast<RowSide>(list(which)[row]);
  }
  __device__ const double* compliance(int row) const {
    return problem_.compliance + Offset{row} * problem_.stride;
  }

  __device__ void forget() {
    for (const int row : BlockTeam::indices(problem_.count)) list(Spaces::kSides)[row] = 0;
    publish(BlockTeam{}, &header_->active, size_ = 0);
  }

  /// kLeft ← S · kRight, and then kRight ← Sᵀ · kLeft.
  __device__ void apply_inverse() const {
    double* left = vector(Spaces::kLeft);
    double* right = vector(Spaces::kRight);
    inverse_factor().multiply(right, [=](int i, double sum) { left[i] = sum; });
    inverse_factor().multiply_transposed(left, [=](int k, double sum) { right[k] = sum; });
  }

  /// z += Σ weight(k) · the compliance to rows[k].
  template <class Weight>
  __device__ void push_rows(const int* rows, int count, const Weight& weight) const {
    combine_columns<double>(
        problem_.count, count, [&](int k) { return compliance(rows[k]); }, weight,
        [&](int row, double sum) { z()[row] += sum; });
  }

  /// False if the row depends on those that are active.
  __device__ bool activate(int row) {
    const double* left = vector(Spaces::kLeft);
    double* right = vector(Spaces::kRight);
    for (const int k : BlockTeam::indices(size_))
      right[k] = compliance(row)[list(Spaces::kActive)[k]];
    __syncthreads();
    apply_inverse();
    double squares = 0;
    for (const int i : BlockTeam::indices(size_)) squares += left[i] * left[i];
    const double pivot = compliance(row)[row] - BlockTeam::sum(squares);
    if (!(pivot > kLeastSchurFraction * compliance(row)[row])) return false;
    const double inverse_root = 1 / sqrt(pivot);
    for (const int k : BlockTeam::indices(size_)) {
      factor()[size_ + Offset{k} * height_] = -inverse_root * right[k];
      factor()[k + Offset{size_} * height_] = 0;
    }
    if (BlockTeam::leads()) {
      factor()[Offset{size_} * (height_ + 1)] = inverse_root;
      list(Spaces::kActive)[size_] = row;
      list(Spaces::kPlaces)[row] = size_;
    }
    ++size_;
    __syncthreads();
    return true;
  }

  /// One reflection moves all of the row's column of S into the last row, and both are dropped.
  __device__ void deactivate(int row) {
    const int place = list(Spaces::kPlaces)[row];
    const int last = size_ - 1;
    const double* column = factor() + Offset{place} * height_;
    double* normal = vector(Spaces::kLeft);
    double* right = vector(Spaces::kRight);
    double squares = 0;
    for (const int i : BlockTeam::indices(size_)) squares += column[i] * column[i];
    const double norm = sqrt(BlockTeam::sum(squares));
    const double head = norm + fabs(column[last]);
    for (const int i : BlockTeam::indices(size_))
      normal[i] = i < last ? column[i] : copysign(head, column[i]);
    __syncthreads();
    inverse_factor().multiply_transposed(
        normal, [=](int k, double sum) { right[k] = sum / (norm * head); });
    for (const int entry : BlockTeam::indices(last * last)) {
      const int i = entry % last;
      const Offset to = entry / last;
      const Offset from = to == place ? last : to;
      factor()[i + to * height_] = factor()[i + from * height_] - normal[i] * right[from];
    }
    if (BlockTeam::leads()) {
      const int moved = list(Spaces::kActive)[place] = list(Spaces::kActive)[last];
      list(Spaces::kPlaces)[moved] = place;
    }
    --size_;
    __syncthreads();
  }

  /// Finds the multipliers that put the active rows on their bounds, and the rows that then follow.
  /// Returns whether they are near enough to pass the stop test.
  __device__ bool hold_active_rows(const Tolerances& tolerances) const {
    const int* active = list(Spaces::kActive);
    int* beyond = list(Spaces::kRows);
    double* right = vector(Spaces::kRight);
    for (const int row : BlockTeam::indices(problem_.count)) {
      z()[row] = vector(Spaces::kFree)[row];
      vector(Spaces::kMultipliers)[row] = 0;
    }
    const int count = BlockTeam::list(
        problem_.count,
        [&](int row) { return side(row) == RowSide::above || side(row) == RowSide::below; },
        beyond);
    push_rows(beyond, count, [&](int k) {
      return side(beyond[k]) == RowSide::above ? -problem_.weight[beyond[k]]
                                               : problem_.weight[beyond[k]];
    });
    for (int solves = 0; size_ > 0; ++solves) {
      StopTest test{tolerances};
      for (const int k : BlockTeam::indices(size_)) {
        const int row = active[k];
        right[k] = (side(row) == RowSide::at_upper ? upper() : lower())[row] - z()[row];
        test.compare(fabs(right[k]), allowed_error(test, problem_.scale[row]));
      }
      if (StopTest::passes(BlockTeam::max(test.merit)) && solves > 0) break;
      if (solves > kMostRefinements) return false;
      apply_inverse();
      for (const int k : BlockTeam::indices(size_))
        vector(Spaces::kMultipliers)[active[k]] -= right[k];
      push_rows(active, size_, [=](int k) { return right[k]; });
    }
    return true;
  }

  /// Lists in kRows those that should change sides, and returns their number; negative if some row
  /// is not finite.
  __device__ int find_misplaced(const Tolerances& tolerances) const {
    bool finite = true;
    for (const int row : BlockTeam::indices(problem_.count)) {
      const PlacedRow placed{side(row),           z()[row],     vector(Spaces::kMultipliers)[row],
                             lower()[row],        upper()[row], problem_.weight[row],
                             compliance(row)[row]};
      list(Spaces::kWanted)[row] = static_cast<int>(
          placed.better_side(kMoveFraction * allowed_error({tolerances}, problem_.scale[row])));
      finite = finite && is_finite(placed.z);
    }
    if (BlockTeam::max(finite ? 0 : 1) > 0) return -1;
    return BlockTeam::list(
        problem_.count, [&](int row) { return side(row, Spaces::kWanted) != side(row); },
        list(Spaces::kRows));
  }

  __device__ bool pivot(const Tolerances& tolerances) {
    const int* moved = list(Spaces::kRows);
    int fewest = problem_.count + 1;
    for (int round = 0, idle = 0; round < kSpareRounds + problem_.count; ++round) {
      const bool held = hold_active_rows(tolerances);
      const int misplaced = find_misplaced(tolerances);
      if (misplaced <= 0) return held && misplaced == 0;
      const int moves = idle < kBlockRounds ? misplaced : 1;
      idle = misplaced < fewest ? 0 : idle + 1;
      fewest = smaller(fewest, misplaced);
      pivots_ += moves;
      for (int k = 0; k < moves; ++k) {
        if (is_at_bound(side(moved[k]))) deactivate(moved[k]);
      }
      for (int k = 0; k < moves; ++k) {
        if (is_at_bound(side(moved[k], Spaces::kWanted)) && !activate(moved[k])) return false;
      }
      __syncthreads();
      for (const int k : BlockTeam::indices(moves))
        list(Spaces::kSides)[moved[k]] = list(Spaces::kWanted)[moved[k]];
      __syncthreads();
    }
    return false;
  }

  const CondensedView& problem_;
  int height_;
  int reading_count_;
  Spaces::Header* header_;
  double* numbers_;
  int* lists_;
  int size_;  ///< Of the active set.
  int pivots_ = 0;
};

}  // namespace deepcgs::detail
