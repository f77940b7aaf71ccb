#include "kernels/dense/cuda/block_solves.cuh"
#include "kernels/solver/interior_point/cuda/script.cuh"
#include "kernels/solver/interior_point/kkt_columns.hpp"
#include "kernels/solver/interior_point/kkt_rows.hpp"

namespace deepcgs::detail {
namespace {

/// Zeroes the lower triangle. One call factorises matrices of one order, so a narrower instance is
/// padded with the identity.
__device__ void clear_kkt(const Instance& in) {
  const int order = in.shape.kkt_order();
  for (int j = 0; j < order; ++j) {
    for (const int i : BlockTeam::share(j, order)) in.kkt(i, j) = i == j && j >= in.order() ? 1 : 0;
  }
}

/// cuSOLVER's `info` misses a NaN, so the diagonal is checked too.
__device__ void inspect_factor(const Instance& in, int info) {
  bool broken = info != 0;
  for (const int j : BlockTeam::share(in.order()))
    broken = broken || !(in.kkt(j, j) > 0 && in.kkt(j, j) < kInfinity);
  broken = BlockTeam::max(broken ? 1 : 0) > 0;
  if (BlockTeam::leads()) in.progress->rejected = broken;
}

__device__ void report(const Instance& in, Berth& berth) {
  const bool finished = in.progress->phase == Phase::finished;
  const Span eliminated = in.shape.row_form ? RowForm::eliminated(in) : ColumnForm::eliminated(in);
  double vectors = 0;
  for (const int i : BlockTeam::share(eliminated.first, eliminated.last))
    vectors += in.screen(i) == Screen::out ? 0 : 1;
  vectors = BlockTeam::sum(vectors);
  if (!BlockTeam::leads()) return;
  berth.vectors = static_cast<int>(vectors);
  berth.reflecting = in.progress->orthogonal;
  berth.finished = finished;
}

__device__ void multiply(const Fleet& fleet, const Instance& in, Order order, Berth& berth) {
  const int columns = in.matrix.columns;
  const bool from_rows = order.which == Operator::transposed;
  const bool to_rows = order.which == Operator::a;
  const double* from = in[order.from] + (from_rows ? 0 : in.rows());
  double* to = in[order.to] + (to_rows ? 0 : in.rows());
  double* staged = fleet.staged(order.which, order.kind == Order::kScatter, berth.column);
  if (order.kind == Order::kScatter) {
    for (const int i : BlockTeam::share(to_rows ? in.rows() : columns)) to[i] = staged[i];
    return;
  }
  if (BlockTeam::leads()) ++berth.products;
  if (order.kind == Order::kGather) {
    for (const int i : BlockTeam::share(from_rows ? in.rows() : columns)) staged[i] = from[i];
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
__device__ void obey_in_form(const Instance& in, Order order, int round) {
  const BlockTeam team;
  switch (order.kind) {
    case Order::kLinearise:
      return Linearise<Form>{}(team, in);
    case Order::kPose:
      return PoseNewtonSystem<Form>{order.corrector}(team, in);
    case Order::kMeasure:
      return MeasureNewtonError<Form>{round, order.corrector}(team, in);
    case Order::kChooseDirection:
      return ChooseDirection<Form>{round}(team, in);
    default:
      return CorrectStep<Form>{}(team, in);
  }
}

__device__ void obey(const Fleet& fleet, const Instance& in, Order order, int repeats) {
  const BlockTeam team;
  Berth& berth = fleet.berths[blockIdx.x];
  switch (order.kind) {
    case Order::kStart:
      return Start{}(team, in);

    case Order::kClearKkt:
      return clear_kkt(in);
    case Order::kShiftDiagonal:
      for (const int j : BlockTeam::share(in.order())) in.kkt(j, j) *= 1 + in.progress->shift;
      return;
    case Order::kInspectFactor:
      return inspect_factor(in, fleet.factor_info[blockIdx.x]);
    case Order::kRegularise:
      return RegulariseIfRejected{}(team, in);
    case Order::kSolve:
      if (in.progress->rejected) return;
      if (BlockTeam::leads()) ++berth.triangular_solves;
      return cholesky_solve(in.kkt, in.order(), in.reduced());
    case Order::kChooseCentring:
      return ChooseCentring{}(team, in);
    case Order::kTakeStep:
      return TakeStep{}(team, in);
    case Order::kGather:
    case Order::kScatter:
    case Order::kMultiply:
      return multiply(fleet, in, order, berth);
    default:
      if (in.shape.row_form) return obey_in_form<RowForm>(in, order, order.number + repeats);
      return obey_in_form<ColumnForm>(in, order, order.number + repeats);
  }
}

__global__ void __launch_bounds__(kMaxTeam, 3)
    run_script(const __grid_constant__ Fleet fleet, const __grid_constant__ Script script) {
  int repeats = 0;
  for (int next = 0; next < script.count;) {
    const Order order = script.orders[next++];
    const Instance in = fleet.instance(static_cast<int>(blockIdx.x));
    if (order.kind == Order::kRepeat) {
      next = order.number;
      ++repeats;
    } else if (order.kind != Order::kWhileRefining) {
      obey(fleet, in, order, repeats);
    } else if (in.progress->rejected || !in.progress->refining) {
      next = order.number;
      repeats = 0;
    }
    __syncthreads();
  }
}

/// It is kept out of the script, whose other stages need far fewer registers.
__global__ void __launch_bounds__(kMaxTeam, 3)
    assess(const __grid_constant__ Fleet fleet, Assess stage) {
  const Instance in = fleet.instance(static_cast<int>(blockIdx.x));
  stage(BlockTeam{}, in);
  report(in, fleet.berths[blockIdx.x]);
}

int team_of(const Fleet& fleet) {
  return team_size(fleet.batch.shape.rows + fleet.batch.shape.columns);
}

}  // namespace

void launch_assessment(const Device& device, const Fleet& fleet, int count, Assess stage) {
  device.launch<assess>(dim3(count), team_of(fleet), fleet, stage);
}

void launch_script(const Device& device, const Fleet& fleet, int count, const Script& script) {
  device.launch<run_script>(dim3(count), team_of(fleet), fleet, script);
}

}  // namespace deepcgs::detail
