// Fills a tank of our own from three levels, under a controller that is scheduled on the level.

#include <cstdio>
#include <deepcgs/simulate.hpp>

deepcgs::Plant make_tank();

int main() try {
  const deepcgs::Plant tank = make_tank();
  std::vector<deepcgs::Record> records;
  for (const double level : {1.0, 3.0}) {
    const double inflow = 0.3 * std::sqrt(level);
    records.push_back(deepcgs::record(
        tank,
        {.samples = 150, .initial_state = level, .u_min = inflow - 0.2, .u_max = inflow + 0.2}));
  }
  const deepcgs::Controller controller(
      records,
      {.t_ini = 3,
       .horizon = 10,
       .tuning = {.S = 0.1, .lambda_g = 0.01, .lambda_y = 10, .u_min = 0.0, .u_max = 1},
       .solver = {.backend = deepcgs::BackendKind::automatic}},
      {.signals = {{0}}, .regions = {{0.0, 2.0}, {2.0, 4.0}}, .hysteresis = 0.05, .blend_time = 3});

  bool settled = true;
  for (const deepcgs::Trajectory& loop :
       deepcgs::simulate(tank, controller,
                         {.steps = 120,
                         .initial_state = Eigen::Vector3d(0.8, 1.2, 1.6),
                         .initial_input = Eigen::MatrixXd::Constant(1, 1, 0.3),
                         .reference = Eigen::MatrixXd::Constant(1, 1, 3)})) {
    std::printf("%s: region %d to %d, level %.3f\n", loop.status.c_str(), loop.region[0],
                loop.region[119], loop.y(119, 0));
    settled = settled && loop.region[119] > loop.region[0] && std::abs(loop.y(119, 0) - 3) < 0.05;
  }
  return settled ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
