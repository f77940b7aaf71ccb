#pragma once

// Douglas-Rachford splitting between the penalties and the constraint z = A g. It keeps one vector
// t over the rows and columns, and repeats
//
//   p = prox of the penalties at t,   x = argmin ½ zᵀW z + qᵀz + ½ ‖x − (2p − t)‖²_ρ on z = A g,
//   t ← t + kOverRelaxation (x − p).
//
// The cost is scaled so that ρ is 1 on the columns. With CᵀC = W + ρ, the second step is an
// orthogonal projection of (C⁻ᵀ(ρ (2p − t) − q), 2p − t) onto the null space of [−C⁻¹, A]. So it is
// I − VᵀV, for one V that every instance with the same A, W and ρ shares. The penalties and bounds
// enter only p. All columns must have the same penalty, centred on zero.

#include "kernels/dense/shrink.hpp"
#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

/// What the instances on one V share, in the back end's memory.
struct MetricView {
  enum Array {
    kRho,
    kGauge,  ///< The weight of a row's residual in the stop test; zero for one that has no penalty.
    kInversePivot,  ///< The reciprocals of C's diagonal.
    kDiagonal,      ///< The diagonal of the W that C was made from.
    kArrays,
  };
  const float* projector = nullptr;  ///< V, as the back end's engine lays it out.
  const float* arrays = nullptr;
  int rows = 0;
  int bandwidth = 0;
  /// W is diagonal outside the rows in [first_coupled, last_coupled).
  int first_coupled = 0;
  int last_coupled = 0;
  double cost_scale = 1;
  /// Non-null if the metric is used to find interior-point starts.
  const GramView* gram = nullptr;

  DEEPCGS_HD const float* operator[](int array) const { return arrays + Offset{array} * rows; }
  /// For k from 1, band(k)[i] is W(i + k, i), and factor(k)[i] is C(i, i + k) / C(i, i).
  DEEPCGS_HD const float* band(int k) const { return (*this)[kArrays + k - 1]; }
  DEEPCGS_HD const float* factor(int k) const { return band(bandwidth + k); }
};

/// A job that the splitting is working on.
struct SplittingJob {
  int job = 0;
  int columns = 0;
  MetricView metric;
};

struct JobProgress {
  Shrink shrink;
  int iterations;
  bool corrected;  ///< The job's W differs from the metric's.
  // judge_start() writes these two.
  float column_cost;
  float residual;
};

/// Says when the splitting ends, if it only looks for an interior-point start. The thresholds apply
/// to the residual of judge_start().
struct StartRule {
  int most_sweeps = 0;  ///< Zero if the splitting is to settle its jobs itself.
  float settled = 0;
  float hopeless = 0;  ///< A residual above this after kHopelessSweeps ends the search early.
};

/// The splitting's arrays for a whole batch, in the back end's memory.
struct SplittingView {
  /// The panel height of every instruction set divides this.
  static constexpr int kPadding = 48;
  enum RowArray { kLower, kUpper, kReach, kLinear, kExcess };

  BatchView batch;
  /// For each state: t, the last z and the last targets. All zeros means a cold start.
  float* states = nullptr;
  float* work = nullptr;  ///< The workspace of each job.
  JobProgress* progress = nullptr;
  StartRule start{};

  DEEPCGS_HD static int pad(int count) { return (count + kPadding - 1) / kPadding * kPadding; }
  DEEPCGS_HD Offset stride() const { return pad(batch.shape.rows + batch.shape.columns); }
  DEEPCGS_HD Offset row_stride() const { return pad(batch.shape.rows); }
  DEEPCGS_HD Offset state_size() const { return stride() + 2 * row_stride(); }
  DEEPCGS_HD Offset work_size() const {
    return stride() + (kExcess + 1 + batch.shape.bandwidth) * row_stride();
  }
};

/// One job's arrays, in the metric's units.
struct JobArrays {
  MetricView metric;
  StartRule start;
  int rows;
  int size;
  Job* entry;  ///< The job as the batch lists it.
  JobProgress* progress;
  Problem posed;
  Solution solution;
  Outcome* outcome;
  const double* scale;
  float* t;
  float* z;
  float* targets;

  float* earlier_t;
  Offset row_stride;
  float* row_arrays;
  /// The point to be projected. The engine owns it, and it lasts for one call of advance().
  float* point;

  DEEPCGS_HD JobArrays(const SplittingView& view, const SplittingJob& own, float* own_point)
      : metric(own.metric),
        start(view.start),
        rows(metric.rows),
        size(rows + own.columns),
        entry(view.batch.jobs + own.job),
        progress(view.progress + own.job),
        posed(view.batch.problem(own.job)),
        solution(view.batch.solution(entry->state)),
        outcome(view.batch.outcomes + entry->state),
        scale(view.batch.matrices[entry->matrix].scale),
        t(view.states + entry->state * view.state_size()),
        z(t + view.stride()),
        targets(z + view.row_stride()),
        earlier_t(view.work + own.job * view.work_size()),
        row_stride(view.row_stride()),
        row_arrays(earlier_t + view.stride()),
        point(own_point) {}

  /// Returns a RowArray. Array kExcess + k is band k of the job's W minus the metric's W.
  DEEPCGS_HD float* operator[](int array) const { return row_arrays + array * row_stride; }
  /// False once the job has settled, or has been left to the exact paths.
  DEEPCGS_HD bool running() const { return entry->open() && entry->family >= 0; }
};

}  // namespace deepcgs::detail
