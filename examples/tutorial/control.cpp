#include <cstdio>
#include <deepcgs/design.hpp>
#include <deepcgs/log.hpp>

int main() try {
  const deepcgs::Log log = deepcgs::read_log(
      "rig.csv", {.inputs = {"heater"}, .outputs = {"temperature"}, .time = "time"});
  deepcgs::Controller controller =
      deepcgs::design(log.records, {.controller = {.tuning = {.u_min = 0.0, .u_max = 100}}});

  Eigen::VectorXd heater = Eigen::VectorXd::Zero(1);
  Eigen::VectorXd temperature = Eigen::VectorXd::Constant(1, 20);
  for (int k = 0; k < 60; ++k) {
    heater = controller.step(heater, temperature, Eigen::MatrixXd::Constant(1, 1, 45)).u;
    temperature[0] += 0.1 * (20 + 0.5 * heater[0] - temperature[0]);  // Your rig goes here.
  }
  std::printf("%.0f degrees at %.0f%% power\n", temperature[0], heater[0]);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
