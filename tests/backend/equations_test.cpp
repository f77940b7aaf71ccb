// Plants given as equations, in closed loops on every back end.

#include "deepcgs/equations.hpp"
#include "deepcgs/study.hpp"
#include "src/backend/backend.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

/// A tank fed by a valve. The plant has a delay, a pulse in time and a discrete state, and it may
/// be stiff.
Plant valve_and_tank() {
  return equation_plant({.text = R"(der(valve) = (delay(u, wait) - valve) / lag
                                    der(level) = tanh(valve) - level + (2.1 < t < 2.2) + sqrt(room)
                                    next(mean) = 0.5 * (mean + level)
                                    y = level + 0.1 * delay(mean, 1))",
                         .inputs = {"u"},
                         .outputs = {"y"},
                         .parameters = {{"wait", 0.2}, {"lag", 0.1}, {"room", 0}},
                         .sample_time = 0.5});
}

using EquationLoops = OnBackend;

TEST_F(EquationLoops, EachIsWhatItIsAloneOnTheCpu) {
  const Plant plant = valve_and_tank();
  const Record log = record(plant, {.samples = 60, .sample_time = 0.5, .sensor_noise = 0.001});
  Scenario scenario{
      .steps = 8,
      .sample_time = 0.5,
      .initial_state = MatrixXd::Zero(4, 3),
      .sensor_noise = 0.01,
      .process_noise = 0.001,
      .parameters = MatrixXd{{0.2, 0.1, 0}, {1.3, 1e-5, 0}, {0, 0.1, -1}, {0.5, 1, 0}},
      .keep_states = true};
  for (int k = 0; k < 4; ++k) scenario.references.emplace_back(MatrixXd::Constant(1, 1, 0.2 * k));
  // On a GPU, the ℓ2 controller's plants run inside the fused loop, and the ℓ1 controller's plants
  // run in their own kernel.
  for (const Norm norm : {Norm::l2, Norm::l1}) {
    ControllerOptions options{.t_ini = 2, .horizon = 4, .norm = norm, .solver = tested_settings()};
    options.tuning = {.S = 0.1, .lambda_g = 0.05, .u_min = -1.0, .u_max = 1.0};
    const std::vector<Trajectory> loops = simulate(plant, Controller({log}, options), scenario);
    options.solver.backend = BackendKind::cpu;
    for (int k = 0; k < 4; ++k) {
      Scenario own = scenario;
      own.initial_state = scenario.initial_state.row(k);
      own.parameters = scenario.parameters.row(k);
      own.references = {scenario.references[k]};
      own.first_loop = k;
      const Trajectory alone = simulate(plant, Controller({log}, options), own).front();
      EXPECT_EQ(loops[k].status, k == 2 ? "plant_nan" : "ok");
      if (k == 2) continue;
      EXPECT_EQ(loops[k].x.rows(), 8);
      EXPECT_LE(distance(loops[k].x, alone.x), !on_gpu() ? 0 : norm == Norm::l2 ? 1e-7 : 1e-4) << k;
    }
  }
  expect_launches({"run_loops<BlockTeam>", "step_plants<BuiltinStepper>"});
}

TEST_F(EquationLoops, WithInstrumentsAgreeWithTheCpuInBlocksAndInThreads) {
  const Plant plant = valve_and_tank();
  const Record log = record(plant, {.samples = 80, .sample_time = 0.5, .sensor_noise = 0.001});
  ControllerOptions options{.t_ini = 2, .horizon = 9, .solver = tested_settings()};
  options.method = Method::arx;
  options.offset_free = true;
  options.tuning = {.S = 0.1, .u_min = -0.5, .u_max = 0.5, .du_max = 0.3};
  const Controller tested({log}, options);
  options.solver.backend = BackendKind::cpu;
  const Controller on_cpu({log}, options);
  const int warps =
      detail::make_backend(tested_settings().backend, 1)->capabilities().multiprocessors;
  for (const int count : {3, 32 * std::max(warps, 1) + 1}) {
    Scenario scenario{.steps = 8,
                      .sample_time = 0.5,
                      .initial_state = MatrixXd::Zero(count, 3),
                      .reference = MatrixXd{{0}, {0.2}, {0.2}, {0.9}},
                      .sensor_noise = 0.01};
    for (int k = 0; k < count; ++k) {
      const double seconds = 0.9 * k / count;
      scenario.sensors.push_back({{.bias = 0.1, .lag = seconds, .delay = 0.9 - seconds}});
      scenario.actuators.push_back({{.lag = 0.2, .delay = seconds, .backlash = 0.05}});
    }
    const std::vector<Trajectory> loops = simulate(plant, tested, scenario);
    for (const int k : {0, count / 2, count - 1}) {
      Scenario own = scenario;
      own.initial_state = scenario.initial_state.row(k);
      own.sensors = {scenario.sensors[k]};
      own.actuators = {scenario.actuators[k]};
      own.first_loop = k;
      EXPECT_EQ(loops[k].unsolved_steps, 0);
      EXPECT_LE(distance(loops[k].y, simulate(plant, on_cpu, own).front().y), on_gpu() ? 1e-7 : 0);
    }
    EXPECT_GT(distance(loops.front().y, loops.back().y), 1e-3);
  }
  expect_launches({"run_loops<BlockTeam>", "run_loops<ThreadTeam>"});
}

TEST_F(EquationLoops, AreVerifiedAsOnTheCpu) {
  const Scratch scratch;
  const std::filesystem::path file = scratch.write("study.toml", R"toml(
      plant = { model = "equations", inputs = ["u"], outputs = ["y"], parameters = { k = 1 }, equations = "flow = k * delay(u, 0.1); next(y) = 0.5 * y + flow" }
      data = { samples = 40 }
      controller = { method = "arx", t_ini = 2, horizon = 3, S = 0.1, u_min = -1, u_max = 1 }
      scenario = { duration = 0.4, reference = { y = 1 }, keep_trajectories = 0 }
      monte_carlo = { sensor_noise = 0.05, plant = { k = { log_std = 0.05 } } }
      metrics = { peak = { max = "flow + y" }, settling = { settling_time = "y - ref_y", band = 0.5 } }
      requirements = { low = "peak <= 2.1" }
      verify = { budget = 1300, analyses = ["probability"], allowed_probability = 0.1 })toml");
  for (const auto& [name, backend] :
       {std::pair{"tested", tested_settings().backend}, {"cpu", BackendKind::cpu}})
    verify(file, {.out = scratch / name, .backend = backend});
  EXPECT_THAT(text_column(scratch / "tested/summary.csv", "analysis"), testing::Contains("chain"));
  for (const char* name : {"peak", "settling", "margin.low"}) {
    EXPECT_LE(distance(column(scratch / "tested/summary.csv", name),
                       column(scratch / "cpu/summary.csv", name)),
              1e-6)
        << name;
  }
}

}  // namespace
}  // namespace deepcgs::test
