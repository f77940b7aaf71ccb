#include "python/bindings/bindings.hpp"
#include "src/sim/equation_plant.hpp"
#include "src/sim/instruments.hpp"
#include "src/sim/simulate.hpp"

namespace deepcgs::python {
namespace {

using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Returns a dictionary that lives as long as the batch, in which a simulator keeps its clock and
/// its instances.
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

/// Builds the sensors or actuators from a row for each loop, which holds the settings of each
/// channel in turn.
template <class Instrument>
std::vector<std::vector<Instrument>> instruments_in(const nb::dict& fields, const char* key) {
  const auto rows = get<Eigen::MatrixXd>(fields, key);
  const auto channels = rows.cols() / std::ssize(detail::kInstrumentKeys<Instrument>);
  std::vector all(rows.rows(), std::vector<Instrument>(channels));
  for (Eigen::Index k = 0; k < rows.rows(); ++k) {
    for (Eigen::Index j = 0; j < rows.cols(); ++j)
      detail::instrument_setting(all[k], j) = rows(k, j);
  }
  return all;
}

template <class Instrument>
nb::dict instrument_defaults() {
  nb::dict defaults;
  for (const auto& key : detail::kInstrumentKeys<Instrument>)
    defaults[key.name] = Instrument{}.*key.member;
  return defaults;
}

/// Builds a scenario from a dictionary, which must outlive the result.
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
  scenario.sensors = instruments_in<Sensor>(fields, "sensors");
  scenario.actuators = instruments_in<Actuator>(fields, "actuators");
  // Taking the GIL costs more than a small step, so progress is not reported at every step.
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

/// Returns a sink that copies the trajectories into the caller's arrays, and records each loop's
/// number of steps. The arrays are indexed by loop, step and channel, and must outlive the sink.
detail::PartSink sink_of(const nb::dict& arrays) {
  using Stack = nb::ndarray<double, nb::ndim<3>, nb::c_contig>;
  using Counts = nb::ndarray<std::int32_t, nb::c_contig>;
  const auto stack = [&](const char* key) { return nb::cast<Stack>(arrays[key], false).data(); };
  const auto counts = [&](const char* key) { return nb::cast<Counts>(arrays[key], false).data(); };
  return [u = stack("u"), y = stack("y"), x = stack("x"), region = counts("region"),
          steps = counts("steps"),
          each = nb::cast<Stack>(arrays["u"]).shape(1)](const detail::TrajectoryPart& part) {
    const auto row = static_cast<Eigen::Index>(part.loop * each + part.first_step);
    for (const auto& [to, from] : {std::pair{u, part.u}, {y, part.y}, {x, part.x}})
      Eigen::MatrixXd::Map(to + row * from.rows(), from.rows(), from.cols()) = from;
    Eigen::RowVectorXi::Map(region + row, part.u.cols()) = part.region.cast<int>();
    steps[part.loop] = part.first_step + static_cast<int>(part.u.cols());
  };
}

nb::list summaries_of(const std::vector<Trajectory>& trajectories) {
  nb::list loops;
  for (const Trajectory& t : trajectories) {
    loops.append(nb::make_tuple(t.status, t.rmse, t.input_energy, t.unsolved_steps, t.exact_steps,
                                t.audit_error.value_or(NAN), t.mismatch_steps));
  }
  return loops;
}

nb::list run_loops(const nb::dict& fields, SharedController& shared) {
  const Plant plant = plant_of(fields["plant"]);
  const Scenario scenario = scenario_of(fields);
  const detail::PartSink sink = sink_of(fields["arrays"]);
  return summaries_of(shared.use([&](const Controller& controller) {
    return detail::simulate_into(plant, controller, scenario, sink);
  }));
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
  const detail::PartSink sink = sink_of(fields["arrays"]);
  return summaries_of(
      without_gil([&] { return detail::simulate_into(plant, law, scenario, sink); }));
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

/// Advances a batch of plants by one sample. Every call with the same `state` must have the same
/// number of rows.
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
  module.def("sensor_defaults", instrument_defaults<Sensor>);
  module.def("actuator_defaults", instrument_defaults<Actuator>);
  module.def("builtin_names", names_of);
  module.def("record", run_experiment);
}

}  // namespace deepcgs::python
