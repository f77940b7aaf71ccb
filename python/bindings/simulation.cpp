#include "deepcgs/simulate.hpp"
#include "deepcgs/study.hpp"
#include "python/bindings/bindings.hpp"

namespace deepcgs::python {
namespace {

using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

void step_in_python(nb::handle step, const PlantBatch& batch) {
  const nb::gil_scoped_acquire held;
  const nb::object next = step(Rows(Rows::Map(batch.x, batch.count, batch.states)),
                               Rows(Rows::Map(batch.u, batch.count, batch.inputs)));
  const auto copy = [&](const char* key, int columns, double* target) {
    const auto values = get<Eigen::MatrixXd>(next, key);
    if (values.rows() != batch.count || values.cols() != columns) {
      throw InputError("the plant returned " + std::string(key) + " as " +
                       std::to_string(values.rows()) + "×" + std::to_string(values.cols()) +
                       ", but it must be " + std::to_string(batch.count) + "×" +
                       std::to_string(columns) + ", with a row for each loop");
    }
    Rows::Map(target, batch.count, columns) = values;
  };
  copy("x", batch.states, batch.x);
  copy("y", batch.outputs, batch.y);
}

nb::list run_loops(const nb::dict& fields, SharedController& shared) {
  const Plant plant = plant_of(fields["plant"]);
  Scenario scenario;
  read(fields, "steps", scenario.steps);
  read(fields, "sample_time", scenario.sample_time);
  read(fields, "initial_state", scenario.initial_state);
  read(fields, "initial_input", scenario.initial_input);
  read(fields, "reference", scenario.reference);
  read(fields, "disturbance", scenario.disturbance);
  read(fields, "signals", scenario.signals);
  read(fields, "sensor_noise", scenario.sensor_noise);
  read(fields, "process_noise", scenario.process_noise);
  read(fields, "seed", scenario.seed);
  nb::list loops;
  for (const Trajectory& t : shared.use(
           [&](const Controller& controller) { return simulate(plant, controller, scenario); })) {
    loops.append(
        nb::make_tuple(t.status, t.u, t.y, t.region, t.rmse, t.input_energy, t.unsolved_steps));
  }
  return loops;
}

nb::tuple run_experiment(const nb::dict& fields) {
  const Plant plant = plant_of(fields["plant"]);
  Excite experiment;
  read(fields, "samples", experiment.samples);
  read(fields, "sample_time", experiment.sample_time);
  read(fields, "initial_state", experiment.initial_state);
  read(fields, "u_min", experiment.u_min);
  read(fields, "u_max", experiment.u_max);
  read(fields, "signals", experiment.signals);
  read(fields, "hold", experiment.hold);
  read(fields, "seed", experiment.seed);
  return as_tuple(without_gil([&] { return record(plant, experiment); }));
}

void run(const std::filesystem::path& file, const nb::dict& fields) {
  StudyOptions options;
  read(fields, "out", options.out);
  read(fields, "overrides", options.overrides);
  read(fields, "backend", options.backend);
  read(fields, "threads", options.threads);
  read(fields, "resume", options.resume);
  read(fields, "replay", options.replay);
  for (const auto [name, plant] : nb::cast<nb::dict>(fields["plants"]))
    options.plants[nb::cast<std::string>(name)] = plant_of(plant);
  options.on_warning = [&](const std::string& warning) {
    const nb::gil_scoped_acquire held;
    fields["on_warning"](warning);
  };
  options.on_progress = [&](const StudyProgress& progress) {
    const nb::gil_scoped_acquire held;
    fields["on_progress"](progress.fraction, progress.seconds_remaining);
  };
  without_gil([&] { return run_study(file, options); });
}

}  // namespace

Plant plant_of(nb::handle fields) {
  if (nb::isinstance<nb::str>(fields)) return builtin_plant(nb::cast<std::string>(fields));
  Plant plant;
  read(fields, "states", plant.state_names);
  read(fields, "inputs", plant.input_names);
  read(fields, "outputs", plant.output_names);
  read(fields, "signals", plant.signal_names);
  // A borrowed handle, since plants are copied on threads that do not hold the GIL.
  const nb::object function = fields["step"];
  plant.step_on_cpu = [step = nb::handle(function)](const PlantBatch& batch) {
    step_in_python(step, batch);
  };
  return plant;
}

void bind_simulation(nb::module_& module) {
  module.def("simulate", run_loops);
  module.def("record", run_experiment);
  module.def("run_study", run);
}

}  // namespace deepcgs::python
