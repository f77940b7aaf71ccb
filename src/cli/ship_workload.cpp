#include "src/cli/ship_workload.hpp"

namespace deepcgs::cli {
namespace {

constexpr const char* kStudy = R"toml(
plant = { model = "cargo-ship" }
data = { operating_points = [10.5, 12.5], allow_weak_excitation = true }
schedule = { signals = ["U"], regions = [[9, 11.5], [11.5, 14]], hysteresis = 0.02, blend_time = 0.5 }

[controller]
t_ini = 10
horizon = 100
relative_outputs = ["psi"]
Q = { psi = 8000 }
R = [0.011, 4.1e-4]
S = [0.48, 1e-5]
lambda_g = 3
lambda_y = 3e3
lambda_u = 100
u_min = [-1.4, 2e3]
u_max = [1.4, 1.5e6]

[scenario]
duration = 2
operating_point = 13.5
reference = { psi = "0.4 * sin(2 * pi * t / 200)" }

[monte_carlo]
sensor_noise = { psi = 1e-5 }
initial_state = { psi = { std = 0.005 } }
)toml";

}  // namespace

ShipWorkload::ShipWorkload(const std::vector<std::string>& overrides) {
  detail::Value document = detail::parse_toml(kStudy, "the built-in study");
  for (const std::string& assignment : overrides) detail::apply_override(document, assignment);
  setup = detail::read_setup(document, {}, {});
  detail::Warnings ignored;
  program = detail::ProgramCache(ignored).program(setup, 0);
}

std::vector<detail::LoopStart> ShipWorkload::starts(int count, bool record) const {
  std::vector<detail::LoopStart> all;
  std::vector<double> drawn;
  for (int draw = 0; draw < count; ++draw)
    all.emplace_back(setup.start(draw, drawn)).record = record;
  return all;
}

std::unique_ptr<detail::ClosedLoops> ShipWorkload::loops(detail::Backend& backend,
                                                         int capacity) const {
  return std::make_unique<detail::ClosedLoops>(backend, program, setup.options.solver, setup.plant,
                                               setup.course(), capacity);
}

ShipWorkload UnevenBatch::workload(const std::vector<std::string>& more) const {
  std::vector<std::string> all = {
      "scenario.operating_point=11.55", "monte_carlo.initial_state.U={std=0.04}",
      "scenario.duration=" + std::to_string(0.1 * (settling_steps + steps))};
  all.insert(all.end(), overrides.begin(), overrides.end());
  all.insert(all.end(), more.begin(), more.end());
  return ShipWorkload(all);
}

// The fast steps span one period of the audits, and the condensed ones are a whole run.
UnevenBatch uneven_batch(const std::string& kind) {
  if (kind == "fast")
    return {{"controller.accuracy=fast", "monte_carlo.sensor_noise.psi=1e-3"}, 12, 37};
  if (kind == "condensed")
    return {{"controller.norm=l2", "controller.standardise=true", "controller.Q={psi=1}",
             "controller.R=[1e-4,1e-2]", "controller.S=[1e-2,1e-2]", "controller.lambda_g=0.1",
             "controller.lambda_y=1e3", "controller.lambda_u=1e3", "schedule.blend_time=20"},
            0,
            1024};
  return {{}, 10, 3};
}

}  // namespace deepcgs::cli
