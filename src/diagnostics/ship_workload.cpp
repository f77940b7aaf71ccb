#include "src/diagnostics/ship_workload.hpp"

namespace deepcgs::detail {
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
  Value document = parse_toml(kStudy, "the built-in study");
  for (const std::string& assignment : overrides) apply_override(document, assignment);
  setup = read_setup(document, {}, {});
  Warnings ignored;
  program = ProgramCache(ignored).program(setup, setup.monte_carlo.seed_of(0));
}

std::vector<LoopStart> ShipWorkload::starts(int count, bool record) const {
  std::vector<LoopStart> all;
  for (int draw = 0; draw < count; ++draw) all.emplace_back(setup.start(draw)).record = record;
  return all;
}

std::unique_ptr<ClosedLoops> ShipWorkload::loops(Backend& backend, int capacity) const {
  return std::make_unique<ClosedLoops>(backend, program, setup.options.solver, setup.plant,
                                       setup.tables(), capacity);
}

LoopSet ShipWorkload::loop_set(int cpu_workers, const std::function<bool(int)>& recorded) const {
  LoopSet set = setup.loop_set(program, cpu_workers);
  set.start = [start = set.start, recorded](int loop) {
    LoopStart own = start(loop);
    own.record = recorded(loop);
    return own;
  };
  return set;
}

double ShipWorkload::input_difference(const LoopOutcome& expected,
                                      const LoopOutcome& actual) const {
  if (expected.trace.empty() || actual.trace.size() < expected.trace.size()) return kInfinity;
  const Dimensions d = setup.dimensions();
  const TuningLayout at(d);
  const double* limits = LoopTuning{setup.tuning.data(), d}.region(0);
  double largest = 0;
  for (std::size_t row = 0; row < expected.trace.size();
       row += d.inputs + d.outputs + kTraceFields) {
    for (int c = 0; c < d.inputs; ++c) {
      const double difference = std::abs(actual.trace[row + c] - expected.trace[row + c]);
      if (std::isnan(difference)) return kInfinity;
      largest = std::max(largest, difference / (limits[at.u_max + c] - limits[at.u_min + c]));
    }
  }
  return largest;
}

std::string with_columns(int columns) {
  constexpr int kWindow = 110;
  return "data.samples=" + std::to_string(columns + kWindow - 1);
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
    return {
        {"controller.accuracy=fast", "monte_carlo.sensor_noise.psi=1e-3"}, Path::splitting, 12, 37};
  if (kind == "condensed")
    return {{"controller.norm=l2", "controller.standardise=true", "controller.Q={psi=1}",
             "controller.R=[1e-4,1e-2]", "controller.S=[1e-2,1e-2]", "controller.lambda_g=0.1",
             "controller.lambda_y=1e3", "controller.lambda_u=1e3", "schedule.blend_time=20"},
            Path::condensed,
            0,
            1024};
  if (kind == "single") return {{"controller.single_factors=true"}, Path::interior_point, 10, 3};
  return {{}, Path::interior_point, 10, 3};
}

}  // namespace deepcgs::detail
