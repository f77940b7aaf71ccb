#include "kernels/solver/interior_point/cuda/single_factor.cuh"
#include "kernels/solver/interior_point/cuda/stage_list.cuh"
#include "kernels/solver/interior_point/kkt_columns.hpp"
#include "kernels/solver/interior_point/kkt_rows.hpp"

namespace deepcgs::detail {
namespace {

/// Zeroes the lower triangle. A batched factorisation needs matrices of the same order, so a
/// narrower instance is padded with the identity.
__device__ void clear_kkt(const Instance& in) {
  const int order = in.shape.kkt_order();
  for (int j = 0; j < order; ++j) {
    for (const int i : BlockTeam::indices(j, order))
      in.kkt(i, j) = i == j && j >= in.order() ? 1 : 0;
  }
}

/// cuSOLVER's `info` misses a NaN, so the diagonal is checked too.
__device__ void inspect_factor(const Instance& in, int info) {
  bool broken = info != 0;
  for (const int j : BlockTeam::indices(in.order()))
    broken = broken || !(in.kkt(j, j) > 0 && in.kkt(j, j) < kInfinity);
  broken = BlockTeam::max(broken ? 1 : 0) > 0;
  if (BlockTeam::leads()) in.progress->rejected = broken;
}

__device__ void report(const Instance& in, ActiveInstance& entry) {
  const bool finished = in.progress->phase == Phase::finished;
  const Span eliminated = in.shape.row_form ? RowForm::eliminated(in) : ColumnForm::eliminated(in);
  double vectors = 0;
  for (const int i : BlockTeam::indices(eliminated.first, eliminated.last))
    vectors += in.screen(i) == Screen::out ? 0 : 1;
  vectors = BlockTeam::sum(vectors);
  if (!BlockTeam::leads()) return;
  // A working set is chosen later, and is about as large as the last one.
  entry.vectors = in.progress->has_working_set() ? in.progress->vectors : static_cast<int>(vectors);
  entry.factor = in.progress->factor;
  entry.finished = finished;
}

__device__ void multiply(const DeviceBatchView& view, const Instance& in, StageCall order,
                         ActiveInstance& entry) {
  const int columns = in.matrix.columns;
  const bool from_rows = order.which == Operator::transposed;
  const bool to_rows = order.which == Operator::a;
  const double* from = in[order.from] + (from_rows ? 0 : in.rows());
  double* to = in[order.to] + (to_rows ? 0 : in.rows());
  double* staged = view.staged(order.which, order.kind == StageCall::kScatter, entry.column);
  if (order.kind == StageCall::kScatter) {
    for (const int i : BlockTeam::indices(to_rows ? in.rows() : columns)) to[i] = staged[i];
    return;
  }
  if (BlockTeam::leads()) ++entry.products;
  if (order.kind == StageCall::kGather) {
    for (const int i : BlockTeam::indices(from_rows ? in.rows() : columns)) staged[i] = from[i];
    return;
  }
  const BlockMatrix<double> matrix =
      order.which == Operator::p
          ? BlockMatrix<double>{in.matrix.p, padded(in.shape.columns), columns, columns}
          : BlockMatrix<double>{in.matrix.a, padded(in.rows()), in.rows(), columns};
  const auto store = [to](int i, double sum) { to[i] = sum; };
  if (from_rows) return matrix.multiply_transposed(from, store);
  matrix.multiply(from, store);
}

template <ReducedKkt Form>
__device__ void obey_in_form(const Instance& in, StageCall order, int round) {
  const BlockTeam team;
  switch (order.kind) {
    case StageCall::kLinearise:
      return Linearise<Form>{}(team, in);
    case StageCall::kPose:
      return PoseNewtonSystem<Form>{order.corrector}(team, in);
    case StageCall::kMeasure:
      return MeasureNewtonError<Form>{round, order.corrector}(team, in);
    case StageCall::kChooseDirection:
      return ChooseDirection<Form>{round}(team, in);
    default:
      return CorrectStep<Form>{}(team, in);
  }
}

__device__ void obey(const DeviceBatchView& view, const Instance& in, StageCall order,
                     int repeats) {
  const BlockTeam team;
  ActiveInstance& entry = view.instances[blockIdx.x];
  switch (order.kind) {
    case StageCall::kStart:
      return Start{}(team, in);

    case StageCall::kClearKkt:
      if (!in.progress->has_working_set()) clear_kkt(in);
      return;
    case StageCall::kShiftDiagonal:
      if (in.progress->has_working_set()) return;
      for (const int j : BlockTeam::indices(in.order())) in.kkt(j, j) *= 1 + in.progress->shift;
      return;
    case StageCall::kInspectFactor:
      if (entry.factor == Factor::single) return;
      return inspect_factor(in, view.factor_info[blockIdx.x]);
    case StageCall::kRegularise:
      return RegulariseIfRejected{}(team, in);
    case StageCall::kSolve:
      if (in.progress->rejected) return;
      if (BlockTeam::leads()) ++entry.triangular_solves;
      if (entry.factor == Factor::single) return SingleFactor(in).solve();
      return cholesky_solve(in.kkt, in.order(), in.reduced());
    case StageCall::kChooseCentring:
      return ChooseCentring{}(team, in);
    case StageCall::kTakeStep:
      return TakeStep{}(team, in);
    case StageCall::kGather:
    case StageCall::kScatter:
    case StageCall::kMultiply:
      return multiply(view, in, order, entry);
    default:
      if (in.shape.row_form) return obey_in_form<RowForm>(in, order, order.number + repeats);
      return obey_in_form<ColumnForm>(in, order, order.number + repeats);
  }
}

__global__ void __launch_bounds__(kMaxTeam, 3)
    run_stages(const __grid_constant__ DeviceBatchView view,
               const __grid_constant__ StageList stages) {
  int repeats = 0;
  for (int next = 0; next < stages.count;) {
    const StageCall order = stages.calls[next++];
    Instance in = view.instance(static_cast<int>(blockIdx.x));
    // The compiler would otherwise keep every vector's offset in a register throughout this loop.
    asm volatile("" : "+r"(in.shape.rows), "+r"(in.shape.columns));
    if (order.kind == StageCall::kRepeat) {
      next = order.number;
      ++repeats;
    } else if (order.kind != StageCall::kWhileRefining) {
      obey(view, in, order, repeats);
    } else if (in.progress->rejected || !in.progress->refining) {
      next = order.number;
      repeats = 0;
    }
    __syncthreads();
  }
}

/// The assessment is a separate kernel, because the other stages need far fewer registers.
__global__ void __launch_bounds__(kMaxTeam, 3)
    assess(const __grid_constant__ DeviceBatchView view, Assess stage) {
  const Instance in = view.instance(static_cast<int>(blockIdx.x));
  stage(BlockTeam{}, in);
  report(in, view.instances[blockIdx.x]);
}

int team_of(const DeviceBatchView& view) {
  return team_size(view.batch.shape.rows + view.batch.shape.columns);
}

}  // namespace

void launch_assessment(const Device& device, const DeviceBatchView& view, int count, Assess stage) {
  device.launch<assess>(dim3(count), team_of(view), view, stage);
}

void launch_stages(const Device& device, const DeviceBatchView& view, int count,
                   const StageList& stages) {
  device.launch<run_stages>(dim3(count), team_of(view), view, stages);
}

}  // namespace deepcgs::detail
