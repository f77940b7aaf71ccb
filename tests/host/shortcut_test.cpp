// The CPU's shortcuts fall back on slower methods, so a fault in one shows only as lost speed.
// These tests look at them directly.

#include "kernels/control/formulate.hpp"
#include "kernels/solver/active_set/working_set.hpp"
#include "kernels/solver/interior_point/interior_point.hpp"

#include "src/control/controller_state.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::Zone;

TEST(WorkingSet, AMovedOptimumIsTheOneFoundAfresh) {
  constexpr int kRows = 21;
  constexpr int kColumns = 30;
  Dice dice(1);
  const MatrixXd a = dice.matrix(kRows, kColumns);
  const detail::MatrixSet matrices(kRows, 1, {{kColumns, a.data()}}, KktForm::rows);
  const detail::Shape& shape = matrices.shape();
  std::vector<double> data(shape.problem_size());
  std::vector<double> solution(shape.solution_size());
  detail::Job job{0, 0, false};
  detail::Outcome outcome;
  const detail::BatchView batch{shape, nullptr, &job, data.data(), solution.data(), &outcome};
  for (int i = 0; i < kRows + kColumns; ++i) {
    const double bound = i < kRows ? 0.5 : 0;
    detail::Formulation::Term{dice.uniform(-1, 1), 1, 0, -bound, bound, 2}.store(batch.problem(0),
                                                                                 i);
    if (i < kRows) batch.problem(0).band(1)[i] = -0.3;
  }
  detail::CpuEngine engine(matrices, detail::tolerances_of({}));
  const detail::Instance& in = engine.take(batch, 0);
  ASSERT_TRUE(load(detail::SerialTeam{}, in));
  detail::WorkingSet set(shape);
  set.attach(engine, in);
  for (int i = 0; i < in.size(); ++i)
    set.set_zone(i, i < kRows ? Zone::inside : i % 2 == 0 ? Zone::above : Zone::pinned);
  ASSERT_TRUE(set.rebuild());
  const auto optimum = [&] {
    set.solve(false);
    MatrixXd both(in.size(), 2);
    both << VectorXd::Map(in[detail::kX], in.size()),
        VectorXd::Map(in[detail::kMultiplier], in.size());
    return both;
  };
  optimum();
  int changes = 0;
  for (int trial = 0; trial < 300; ++trial) {
    const int i = dice.integer(0, in.size() - 1);
    const Zone kink = i >= kRows         ? Zone::pinned
                      : dice.chance(0.5) ? Zone::at_lower
                                         : Zone::at_upper;
    const Zone open = i < kRows && dice.chance(0.5) ? Zone::inside : Zone::below;
    if (!(is_fixed(set.zone(i)) ? set.release(i, open) : set.fix(i, kink, 0.1))) continue;
    ++changes;
    const MatrixXd moved = optimum();
    ASSERT_LT(distance(moved, optimum()), 1e-10 * moved.norm()) << trial;
  }
  EXPECT_GT(changes, 150);
}

TEST(SpectralGram, TakesTheIterationsOfTheDirectSum) {
  SmallProblem problem(3);
  problem.records = {problem.plant.excite(problem.dice, 500)};
  problem.records[0].y += 0.01 * problem.dice.matrix(500, 2);
  problem.options.horizon = 40;
  problem.options.relative_outputs = {1};
  // The second step has a warm start. With screening and the active-set path off, it assembles
  // every column.
  problem.options.solver.screening = problem.options.solver.active_set = false;
  const Query query = problem.query();
  const auto solve = [&](const std::vector<Record>& records, bool transformed) {
    Controller controller(records, problem.options);
    const detail::ControllerState& state = detail::ControllerState::of(controller);
    controller.reset(query.u_ini, query.y_ini);
    controller.step(VectorXd::Zero(2), VectorXd::Zero(2), query.reference);
    state.loop->batch().solver()->start_profile();
    Step step = controller.step(VectorXd::Zero(2), VectorXd::Zero(2), query.reference);
    EXPECT_EQ(state.loop->batch().solver()->profile().transforms > 0, transformed);
    return step;
  };
  const Step by_transforms = solve(problem.records, true);
  // These records give the same columns, but are too short for the assembly by transforms.
  std::vector<Record> pieces;
  for (int first = 0; first + 43 <= 500; first += 20) {
    const int length = std::min(62, 500 - first);
    pieces.push_back({problem.records[0].u.middleRows(first, length),
                      problem.records[0].y.middleRows(first, length)});
  }
  const Step direct = solve(pieces, false);
  ASSERT_EQ(by_transforms.status, Status::solved);
  EXPECT_EQ(by_transforms.iterations, direct.iterations);
  EXPECT_LT(distance(by_transforms.u, direct.u), 1e-7);
}

}  // namespace
}  // namespace deepcgs::test
