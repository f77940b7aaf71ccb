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

/// The ratio of the columns' ρ to their ℓ1 weight, which is the inverse of a typical large entry of
/// g.
constexpr double kColumnStiffness = 8;
/// Under the constraint Σg = 1, ‖g‖₁ is 1 for every g ≥ 0, so the ℓ1 weight says nothing about the
/// gradients that move g. A ρ based on that weight would leave many steps to the exact paths. So ρ
/// is at most this fraction of the curvature that the rows give a column.
constexpr double kAffineFraction = 0.03;
/// Under Σg = 1, ρ is still at least this fraction of the ℓ1 weight, to keep single precision
/// accurate.
constexpr double kLeastColumnStiffness = 0.01;
/// For columns that cost nothing, ρ is this fraction of the curvature that the rows give them.
constexpr double kFreeColumnFraction = 1e-3;
/// A target that g can meet acts as a constraint. Its ρ is this many times the effort of moving it
/// alone; see choose_for_targets().
constexpr double kTargetStiffness = 100;
/// A target that depends on the others is missed under noise, and a large ρ would only slow its
/// convergence. So each target is softened by adding a variance to its diagonal entry of A Aᵀ. One
/// term of that variance is 1 / (this · weight²), which is about where meeting the target costs
/// more than it saves.
constexpr double kDependentTarget = 0.15;
/// The second term matters for a large weight. It is this fraction of the target's spread in the
/// data, divided by the weight.
constexpr double kHeavyTarget = 1e-2;
/// The third term applies even to a hard target. It is this fraction of the row's squared length,
/// and keeps the Cholesky factorisation behind V from breaking down.
constexpr double kHardTarget = 1e-8;
/// The ratio of a bounded row's ρ to the stiffness that the rest of the problem gives the row. A
/// larger ratio suits a row that is at its bound, but slows the convergence of one that is not.
constexpr double kBoundStiffness = 0.5;
/// The same ratio for sweeps from t = 0, which must first find the multipliers of the active
/// bounds.
constexpr double kColdBoundStiffness = 3;
/// Bounds that are narrower than the row's spread in the data are often active. They multiply ρ by
/// the ratio of the spread to their width, up to this factor.
constexpr double kNarrowestBounds = 100;
/// Divided by a row's squared length, this limits how far the row's stiffness may exceed its own W,
/// and also its weight in the stop test. With larger values, single precision would leave a
/// residual that never settles.
constexpr double kStiffestRow = 1e3;
/// A row with no penalty needs only enough ρ to keep W + ρ definite.
constexpr double kSlackestRow = 1e-4;
/// A target depends on the others if its ρ is this many times the inverse of its squared length.
constexpr double kDependentStiffness = 1e8;
/// If such a target's weight times its length is above this, the Newton systems need all their
/// digits, and inexact steps would only be wasted.
constexpr double kHeaviestForStarts = 1e7;
/// Entries of V below this are set to zero, since they would only give subnormal products. No entry
/// exceeds 1.
constexpr double kNegligibleEntry = 1e-15;
/// The largest error in the squared length of a row of V. A larger error means that the
/// factorisation has lost too many digits.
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

/// Chooses ρ for the targets. The effort of moving a target is the inverse of the squared length of
/// the part of its row that is orthogonal to the other targets' rows. The whole length would
/// mislead, since data with a large mean have nearly parallel rows.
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

/// Chooses ρ for the bounded rows. A row's compliance is its diagonal entry of A (I + AᵀH A)⁻¹Aᵀ,
/// with H = W + ρ. It is computed from G (G + H⁻¹)⁻¹H⁻¹, with G = A Aᵀ, which involves no
/// cancellation.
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

/// Computes band_ and factor_, for the problem's W and the present ρ.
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
