#include "kernels/solver/splitting/metric.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/base/interrupt.hpp"
#include "kernels/solver/splitting/stages.hpp"
#include "kernels/solver/typical_kkt.hpp"

namespace deepcgs::detail {

namespace {

// ρ follows from the data and the penalties. Each constant below is a pure number, in units in
// which ρ is 1 on the columns, so the rule does not depend on the units of any channel.

/// The columns' ρ over their ℓ1 weight: the inverse of a typical large entry of g.
constexpr double kColumnStiffness = 8;
/// Where Σg = 1, ‖g‖₁ is 1 for every g ≥ 0, so its weight says nothing of the forces that move g.
/// A ρ that followed it would leave many steps to the exact paths. So ρ is at most
/// this fraction of the curvature that the rows give a column,
constexpr double kAffineFraction = 0.03;
/// but at least this fraction of the weight, for single precision's sake.
constexpr double kLeastColumnStiffness = 0.01;
/// Columns that cost nothing get this fraction of the curvature that the rows give them.
constexpr double kFreeColumnFraction = 1e-3;
/// A target that g can meet is a constraint. Its ρ is this many times the effort of moving it
/// alone.
constexpr double kTargetStiffness = 100;
/// A target that depends on the others is missed under noise, and a large ρ would only hold it
/// back. So it gives way, as if it had a spread of its own: 1 / (this · its weight²) in variance,
/// about where meeting it stops paying,
constexpr double kDependentTarget = 0.15;
/// and for a large weight, this fraction of its spread in the data over that weight.
constexpr double kHeavyTarget = 1e-2;
/// Even a hard target gives this fraction of its squared length, which keeps V within reach of
/// Cholesky.
constexpr double kHardTarget = 1e-8;
/// A bounded row's ρ over the stiffness that the rest of the problem gives it. More suits a row
/// that is at its bound, and makes one that is not lag.
constexpr double kBoundStiffness = 0.5;
/// The same for sweeps from t = 0, which must first find the multipliers of the active bounds.
constexpr double kColdBoundStiffness = 3;
/// Bounds that are narrower than the row's spread in the data are often met. They raise ρ by that
/// ratio, up to this.
constexpr double kNarrowestBounds = 100;
/// Over its squared length: the most that a row's ρ exceeds its own W, or counts in the stop test.
/// Beyond that, single precision would leave a residual that never settles.
constexpr double kStiffestRow = 1e3;
/// A row with no penalty needs only enough ρ to keep W + ρ definite.
constexpr double kSlackestRow = 1e-4;
/// A target depends on the others if its ρ is this many times the inverse of its squared length.
constexpr double kDependentStiffness = 1e8;
/// If such a target's weight times its length is above this, the Newton systems need all their
/// digits, and inexact steps would only be wasted.
constexpr double kHeaviestForStarts = 1e7;
/// V's entries are at most 1. Smaller ones than this would only make subnormal products.
constexpr double kNegligibleEntry = 1e-15;
/// By which a row of V may miss unit length; beyond it, the factorisation has lost too much.
constexpr double kOrthonormality = 1e-4;

/// kSolvedTogether vectors, laid out for DenseRoutines::solve_panels().
class Panels {
 public:
  static Offset size(int length) { return Offset{kSolvedTogether} * padded(length); }

  /// Vector k is entry(k, i) for k below `count`, and the others are zero.
  template <class Entry>
  Panels(double* data, int length, int count, const Entry& entry) : data_(data), length_(length) {
    poll_interrupt();
    std::fill_n(data, size(length), 0.0);
    for (int k = 0; k < count; ++k) {
      for (int i = 0; i < length; ++i) (*this)(k, i) = entry(k, i);
    }
  }

  double* panel(int first) const { return data_ + Offset{first} * padded(length_); }
  double& operator()(int k, int i) const { return panel(k / 8 * 8)[Offset{i} * 8 + k % 8]; }
  void solve(const AlignedArray& factor) const {
    dense_routines().solve_panels(factor.data(), length_, data_);
  }
  /// Solves with the matrix that has this factor.
  void solve(const Band& factor) const {
    for (int first = 0; first < kSolvedTogether; first += 8) {
      factor.solve<8>(panel(first));
      factor.solve_transposed<8>(panel(first));
    }
  }
  double dot(const Panels& other, int k) const {
    double sum = 0;
    for (int i = 0; i < length_; ++i) sum += (*this)(k, i) * other(k, i);
    return sum;
  }

 private:
  double* data_;
  int length_;
};

/// Calls work(first, count) on each group of vectors that are solved together.
template <class Work>
void in_groups(int vectors, const Work& work) {
  for (int first = 0; first < vectors; first += kSolvedTogether)
    work(first, smaller(kSolvedTogether, vectors - first));
}

}  // namespace

Metric::Metric(const Shape& shape)
    : rows_(shape.rows),
      bandwidth_(shape.bandwidth),
      gram_(AlignedArray::uninitialised(Triangle::packed_size(rows_))),
      factor_(AlignedArray::uninitialised(gram_.size())),
      scratch_(
          AlignedArray::uninitialised(Offset{padded(rows_)} * kPackDepth + 2 * shape.stride())),
      band_(rows_, bandwidth_),
      spreads_(rows_),
      rho_(rows_),
      gauge_(rows_),
      indices_(shape.stride()),
      arrays_(Offset{rows_} * (MetricView::kArrays + 2 * bandwidth_)) {}

void Metric::take(const ScaledMatrix& matrix) {
  const int columns = matrix.columns;
  double* ones = scratch_.data();
  std::fill_n(ones, columns, 1.0);
  std::iota(indices_.begin(), indices_.end(), 0);
  std::fill_n(gram_.data(), gram_.size(), 0.0);
  const DenseRoutines& routines = dense_routines();
  routines.add_outer_products(
      {matrix.a.data(), padded(rows_), rows_, columns, indices_.data(), ones, nullptr, 0, 0},
      ones + padded(columns), gram_.data());
  routines.multiply(matrix.a.data(), padded(rows_), rows_, columns, ones, spreads_.data());
  for (int i = 0; i < rows_; ++i)
    spreads_[i] = std::sqrt(larger(gram_entry(i, i) - spreads_[i] * spreads_[i] / columns, 0.0));
  matrix_ = &matrix;
}

/// W(i + k, i), for the equilibrated rows.
double Metric::weight_entry(const Problem& problem, int k, int i) const {
  if (i + k >= rows_) return 0;
  return matrix_->scale[i] * matrix_->scale[i + k] *
         (k == 0 ? problem.diagonal() : problem.band(k))[i];
}

double Metric::column_rho(const MetricProblems& problems) const {
  const Problem& problem = problems.typical;
  if (problem.diagonal()[rows_] > 0) return problem.diagonal()[rows_];
  double curvature = 0;
  for (int k = 0; k <= bandwidth_; ++k) {
    for (int i = 0; i + k < rows_; ++i)
      curvature += (k == 0 ? 1 : 2) * weight_entry(problem, k, i) * gram_entry(i + k, i);
  }
  curvature /= matrix_->columns;
  if (const double weight = problem.weight()[rows_];
      is_finite(problem.lower()[rows_]) && weight > 0) {
    if (!problems.affine) return kColumnStiffness * weight;
    return std::clamp(kAffineFraction * curvature, kLeastColumnStiffness * weight,
                      kColumnStiffness * weight);
  }
  return curvature > 0 ? kFreeColumnFraction * curvature : 1;
}

/// A target's effort is the inverse of the squared length that the other targets leave to its row.
/// The whole length would mislead, since data about a level have nearly parallel rows.
bool Metric::choose_for_targets(const Problem& problem) {
  const int count = SerialTeam::list(
      rows_,
      [&](int i) { return problem.is_penalised(i) && !(problem.upper()[i] > problem.lower()[i]); },
      indices_.data());
  heaviest_dependent_ = 0;
  if (count == 0) return true;
  const Triangle among{factor_.data(), 0};
  std::fill_n(among.data, Triangle::packed_size(count), 0.0);
  for (int a = 0; a < count; ++a) {
    const int i = indices_[a];
    for (int b = 0; b <= a; ++b) among(a, b) = gram_entry(i, indices_[b]);
    const double weight = view_.cost_scale * matrix_->scale[i] * problem.weight()[i];
    among(a, a) += 1 / (kDependentTarget * weight * weight) + kHeavyTarget * spreads_[i] / weight +
                   kHardTarget * square(i);
  }
  if (!dense_routines().cholesky(among.data, count, 0)) return false;
  in_groups(count, [&](int first, int size) {
    const Panels units(scratch_.data(), count, size, [&](int k, int i) { return i == first + k; });
    units.solve(factor_);
    for (int k = 0; k < size; ++k) {
      const int i = indices_[first + k];
      gauge_[i] = rho_[i] = kTargetStiffness * units.dot(units, k);
      const double weight = view_.cost_scale * matrix_->scale[i] * problem.weight()[i];
      if (rho_[i] * gram_entry(i, i) > kDependentStiffness)
        heaviest_dependent_ = larger(heaviest_dependent_, weight * std::sqrt(square(i)));
    }
  });
  return true;
}

/// A row's compliance is its entry on the diagonal of A (I + AᵀH A)⁻¹Aᵀ, with H = W + ρ. That is
/// taken from G (G + H⁻¹)⁻¹H⁻¹, with G = A Aᵀ, in which nothing cancels.
bool Metric::choose_for_bounds(const Problem& problem, double fraction) {
  const int count = SerialTeam::list(
      rows_,
      [&](int i) { return problem.is_penalised(i) && problem.upper()[i] > problem.lower()[i]; },
      indices_.data());
  if (count == 0) return true;
  if (!factorise(problem)) return false;
  in_groups(count, [&](int first, int size) {
    const int* rows = &indices_[first];
    const Panels left(scratch_.data(), rows_, size,
                      [&](int k, int i) { return gram_entry(rows[k], i); });
    const Panels right(scratch_.data() + Panels::size(rows_), rows_, size,
                       [&](int k, int i) { return i == rows[k]; });
    right.solve(band_);
    left.solve(factor_);
    right.solve(factor_);
    for (int k = 0; k < size; ++k) {
      const int i = rows[k];
      const double compliance = left.dot(right, k);
      const double most = view_.cost_scale * weight_entry(problem, 0, i) + kStiffestRow / square(i);
      const double stiffness = compliance * most > 1 ? 1 / compliance : most;
      const double width = (problem.upper()[i] - problem.lower()[i]) / matrix_->scale[i] *
                           std::sqrt(matrix_->columns);
      rho_[i] = fraction * stiffness * std::clamp(spreads_[i] / width, 1.0, kNarrowestBounds);
      gauge_[i] = smaller(rho_[i], kStiffestRow / square(i));
    }
  });
  return true;
}

/// Makes both factors, for the problem's W and the present ρ.
bool Metric::factorise(const Problem& problem) {
  for (int i = 0; i < rows_; ++i) {
    for (int k = 0; k <= bandwidth_; ++k)
      band_(k, i) = view_.cost_scale * weight_entry(problem, k, i);
    band_(0, i) += rho_[i];
  }
  return factorise_kkt(gram_.data(), band_, 0, factor_.data(), scratch_.data());
}

void Metric::write_arrays(const Problem& stiffest) {
  float* next = arrays_.data();
  const auto append = [&](const auto& entry) {
    for (int i = 0; i < rows_; ++i) *next++ = single(entry(i));
  };
  append([&](int i) { return rho_[i]; });
  append([&](int i) { return gauge_[i]; });
  append([&](int i) { return band_(0, i); });
  for (int k = 0; k <= bandwidth_; ++k) {
    append([&](int i) { return view_.cost_scale * weight_entry(stiffest, k, i); });
    for (int i = 0; k > 0 && i + k < rows_; ++i) {
      if (weight_entry(stiffest, k, i) == 0) continue;
      view_.first_coupled = smaller(view_.first_coupled, i);
      view_.last_coupled = larger(view_.last_coupled, i + k + 1);
    }
  }
  for (int k = 1; k <= bandwidth_; ++k) append([&](int i) { return band_(k, i) * band_(0, i); });
}

bool Metric::fit(const ScaledMatrix& matrix, const MetricProblems& problems) {
  if (matrix_ != &matrix) take(matrix);
  view_ = {nullptr, arrays_.data(), rows_, bandwidth_, rows_ - 1, 0, 1 / column_rho(problems)};
  for (int i = 0; i < rows_; ++i) {
    rho_[i] = kSlackestRow / square(i);
    gauge_[i] = 0;
  }
  if (!choose_for_targets(problems.typical) ||
      !choose_for_bounds(problems.typical, problems.cold ? kColdBoundStiffness : kBoundStiffness) ||
      !factorise(problems.stiffest))
    return false;
  write_arrays(problems.stiffest);
  return true;
}

bool Metric::serves_starts() const { return heaviest_dependent_ < kHeaviestForStarts; }

// V = L⁻¹ [−C⁻¹, A], where L is the factor.
std::vector<float> Metric::projector() {
  std::vector<float> v;
  v.reserve(Offset{rows_} * (rows_ + matrix_->columns));
  std::vector<double> lengths(rows_);
  const auto append = [&](const Panels& columns, int count) {
    columns.solve(factor_);
    for (int k = 0; k < count; ++k) {
      for (int i = 0; i < rows_; ++i) {
        const double entry = columns(k, i);
        lengths[i] += entry * entry;
        v.push_back(std::abs(entry) < kNegligibleEntry ? 0 : static_cast<float>(entry));
      }
    }
  };
  in_groups(rows_, [&](int first, int count) {
    const Panels columns(scratch_.data(), rows_, count,
                         [&](int k, int i) { return i == first + k ? -1 : 0; });
    for (int k = 0; k < count; k += 8) band_.solve_transposed<8>(columns.panel(k));
    append(columns, count);
  });
  in_groups(matrix_->columns, [&](int first, int count) {
    const auto entry = [&](int k, int i) {
      return matrix_->a[Offset{first + k} * padded(rows_) + i];
    };
    append(Panels(scratch_.data(), rows_, count, entry), count);
  });
  const auto is_unit = [](double length) { return std::abs(length - 1) < kOrthonormality; };
  return std::ranges::all_of(lengths, is_unit) ? v : std::vector<float>();
}

// With B = [−C⁻¹, A], the point moves by −Bᵀy, where B Bᵀy = B · point.
void Metric::project(const JobArrays& job) {
  const int columns = matrix_->columns;
  double* rows = scratch_.data();
  double* y = rows + padded(rows_);
  double* g = y + padded(rows_);
  double* rest = g + padded(columns);
  std::copy_n(job.point, rows_, rows);
  std::copy_n(job.point + rows_, columns, g);
  band_.solve_transposed<1>(rows);
  matrix_->multiply(rows_, g, y, rest);
  for (int i = 0; i < rows_; ++i) y[i] -= rows[i];
  dense_routines().cholesky_solve(factor_.data(), rows_, y, rest);
  matrix_->multiply_transposed(rows_, y, g, rest);
  band_.solve<1>(y);
  for (int i = 0; i < rows_; ++i) job.point[i] += static_cast<float>(y[i]);
  dense_routines().advance_columns(job.progress->shrink, g, columns, job.t + rows_,
                                   job.point + rows_);
}

}  // namespace deepcgs::detail
