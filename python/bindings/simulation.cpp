#include "deepcgs/simulate.hpp"
#include "python/bindings/bindings.hpp"
#include "src/sim/equation_plant.hpp"

namespace deepcgs::python {
namespace {

using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// A dictionary that lives as long as the batch, for a simulator's clock and instances.
nb::handle state_of(const PlantBatch& batch) {
  std::shared_ptr<void>& own = *batch.own_state;
  if (!own) {
    own = {nb::dict().release().ptr(), [](void* state) {
             const nb::gil_scoped_acquire held;
             nb::handle(static_cast<PyObject*>(state)).dec_ref();
           }};
  }
  return static_cast<PyObject*>(own.get());
}

void step_in_python(nb::handle step, const PlantBatch& batch) {
  const nb::gil_scoped_acquire held;
  const nb::object next =
      step(Rows(Rows::Map(batch.x, batch.count, batch.states)),
           Rows(Rows::Map(batch.u, batch.count, batch.inputs)),
           Rows(Rows::Map(batch.parameter_values, batch.count, batch.parameters)), batch.step,
           batch.sample_time, state_of(batch));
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

/// The dictionary must outlive it.
Scenario scenario_of(const nb::dict& fields) {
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
  read(fields, "preview", scenario.preview);
  read(fields, "forecast", scenario.forecast);
  read(fields, "parameters", scenario.parameters);
  read(fields, "references", scenario.references);
  read(fields, "keep_states", scenario.keep_states);
  read(fields, "first_loop", scenario.first_loop);
  // The interpreter's lock is dear beside a small step.
  scenario.on_progress = [&fields,
                          next = std::chrono::steady_clock::now()](double fraction) mutable {
    if (std::chrono::steady_clock::now() < next) return;
    next = std::chrono::steady_clock::now() + std::chrono::milliseconds(100);
    const nb::gil_scoped_acquire held;
    fields["on_progress"](fraction);
  };
  scenario.on_warning = [&fields](const std::string& warning) {
    const nb::gil_scoped_acquire held;
    fields["on_warning"](warning);
  };
  return scenario;
}

nb::list rows_of_loops(const std::vector<Trajectory>& trajectories) {
  nb::list loops;
  for (const Trajectory& t : trajectories) {
    loops.append(nb::make_tuple(t.status, t.u, t.y, t.region, t.rmse, t.input_energy,
                                t.unsolved_steps, t.exact_steps, t.audit_error.value_or(NAN),
                                t.mismatch_steps, t.x.cols() > 0 ? nb::cast(t.x) : nb::none()));
  }
  return loops;
}

nb::list run_loops(const nb::dict& fields, SharedController& shared) {
  const Plant plant = plant_of(fields["plant"]);
  const Scenario scenario = scenario_of(fields);
  return rows_of_loops(shared.use(
      [&](const Controller& controller) { return simulate(plant, controller, scenario); }));
}

nb::list run_law(const nb::dict& fields) {
  const Plant plant = plant_of(fields["plant"]);
  const Scenario scenario = scenario_of(fields);
  ControlLaw law{[&](const Eigen::MatrixXd& u, const Eigen::MatrixXd& y,
                     const Eigen::VectorXd& reference) {
    const nb::gil_scoped_acquire held;
    return nb::cast<Eigen::MatrixXd>(fields["law"](Rows(u), Rows(y), Eigen::VectorXd(reference)));
  }};
  read(fields, "tracked", law.tracked);
  read(fields, "warm_up", law.warm_up);
  return rows_of_loops(without_gil([&] { return simulate(plant, law, scenario); }));
}

nb::tuple names_of(const std::string& name) {
  const Plant plant = builtin_plant(name);
  return nb::make_tuple(plant.state_names, plant.input_names, plant.output_names,
                        plant.parameter_names, plant.parameters);
}

struct PlantState {
  std::shared_ptr<void> own;
};

void compile(Plant* place, const nb::dict& fields) {
  Equations equations;
  read(fields, "text", equations.text);
  read(fields, "inputs", equations.inputs);
  read(fields, "outputs", equations.outputs);
  read(fields, "parameters", equations.parameters);
  read(fields, "signals", equations.signals);
  read(fields, "initial_state", equations.initial_state);
  new (place) Plant(detail::equation_plant(equations, get<bool>(fields, "outputs_first")));
}

/// `state` must be that of batches with as many rows.
nb::tuple step_natively(const Plant& plant, Rows x, const Rows& u, const Rows& parameters, int step,
                        double seconds, PlantState& state) {
  if (u.rows() != x.rows() || parameters.rows() != x.rows())
    throw InputError("x and u must each have a row for every plant");
  Rows y(x.rows(), std::ssize(plant.output_names));
  const auto size = [](Eigen::Index count) { return static_cast<int>(count); };
  plant.step_on_cpu({size(x.rows()), size(x.cols()), size(u.cols()), size(y.cols()),
                     size(parameters.cols()), seconds, parameters.data(), u.data(), x.data(),
                     y.data(), false, &state.own, step});
  return nb::make_tuple(x, y);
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
  read(fields, "sensor_noise", experiment.sensor_noise);
  return as_tuple(without_gil([&] { return record(plant, experiment); }));
}

}  // namespace

Plant plant_of(nb::handle fields) {
  if (nb::isinstance<nb::str>(fields)) return builtin_plant(nb::cast<std::string>(fields));
  const bool native = nb::isinstance<Plant>(fields["step"]);
  Plant plant = native ? nb::cast<Plant>(fields["step"]) : Plant{};
  read(fields, "states", plant.state_names);
  read(fields, "inputs", plant.input_names);
  read(fields, "outputs", plant.output_names);
  read(fields, "signals", plant.signal_names);
  read(fields, "parameter_names", plant.parameter_names);
  read(fields, "parameters", plant.parameters);
  read(fields, "initial_state", plant.initial_state);
  read(fields, "sample_time", plant.sample_time);
  if (native) return plant;
  read(fields, "study_batch", plant.study_batch);
  // A borrowed handle, since plants are copied on threads that do not hold the GIL.
  const nb::object function = fields["step"];
  plant.step_on_cpu = [step = nb::handle(function)](const PlantBatch& batch) {
    step_in_python(step, batch);
  };
  return plant;
}

void bind_simulation(nb::module_& module) {
  nb::class_<PlantState>(module, "PlantState").def(nb::init<>());
  nb::class_<Plant>(module, "EquationPlant")
      .def("__init__", compile)
      .def_ro("states", &Plant::state_names)
      .def_ro("initial_state", &Plant::initial_state)
      .def("step", step_natively);
  module.def("simulate", run_loops);
  module.def("simulate_law", run_law);
  module.def("builtin_names", names_of);
  module.def("record", run_experiment);
}

}  // namespace deepcgs::python
