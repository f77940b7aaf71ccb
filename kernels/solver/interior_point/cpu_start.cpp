#include "kernels/solver/interior_point/cpu_start.hpp"

#include <algorithm>
#include <utility>

#include "kernels/base/interrupt.hpp"
#include "kernels/solver/splitting/engine.hpp"

namespace deepcgs::detail {
namespace {

/// About twenty sweeps cost as much as an interior-point iteration, so more sweeps than these would
/// save no time.
constexpr StartRule kCpuStartRule{.most_sweeps = 100, .settled = 0.015F, .hopeless = 0.3F};

}  // namespace

CpuStart::CpuStart(const Shape& shape)
    : shape_(shape),
      metric_(shape),
      compressed_(shape),
      fitted_to_(Offset{shape.rows} * (3 + shape.bandwidth) + 1) {
  const SplittingView view{{shape}};
  floats_.resize(view.state_size() + view.work_size() + view.stride());
}

bool CpuStart::fit(const ScaledMatrix& matrix, const Problem& problem) {
  // matrix_ stays null until the fit is complete, since an interrupt may leave the metric half
  // made.
  bool same = std::exchange(matrix_, nullptr) == &matrix;
  auto next = fitted_to_.begin();
  const auto note = [&](double value) { same = std::exchange(*next++, value) == value && same; };
  note(problem.weight()[shape_.rows]);
  for (int i = 0; i < shape_.rows; ++i) {
    const double lower = problem.lower()[i];
    const double upper = problem.upper()[i];
    note(is_finite(lower) || is_finite(upper) ? problem.weight()[i] : 0);
    note(upper - lower);
    note(problem.diagonal()[i]);
    for (int k = 1; k <= shape_.bandwidth; ++k) note(problem.band(k)[i]);
  }
  if (!same) {
    usable_ = metric_.fit(matrix, {.typical = problem, .stiffest = problem, .cold = true}) &&
              metric_.serves_starts();
    compresses_ = usable_ && compressed_.fit(matrix, metric_.gram().data(), problem);
  }
  matrix_ = &matrix;
  return usable_;
}

void CpuStart::find(const BatchView& batch, int job, const ScaledMatrix& matrix) {
  const Problem problem = batch.problem(job);
  if (!suits_start(shape_, matrix.columns, problem) || !fit(matrix, problem)) return;
  // The splitting sees a batch of this one job.
  Job& entry = batch.jobs[job];
  Job alone{.matrix = entry.matrix, .warm = entry.warm, .family = 0};
  JobProgress progress{};
  SplittingView view{{shape_, batch.matrices, &alone, problem.data,
                      batch.solution(entry.state).data, batch.outcomes + entry.state},
                     floats_.data(),
                     nullptr,
                     &progress,
                     kCpuStartRule};
  view.work = view.states + view.state_size();
  std::fill(view.states, view.work, 0.0F);
  gram_.gram = metric_.gram().data();
  SplittingJob own{0, matrix.columns, metric_.view()};
  own.metric.gram = &gram_;
  const JobArrays arrays(view, own, view.work + view.work_size());

  const auto each = [&](const auto& stage) { stage(SerialTeam{}, arrays); };
  each(LoadJob{});
  each(Reflect{arrays.size});
  while (arrays.running()) {
    poll_interrupt();
    run_round(each, [&] { metric_.project(arrays); });
  }
  each(WriteStart{});
  entry.gram = alone.gram;
}

}  // namespace deepcgs::detail
