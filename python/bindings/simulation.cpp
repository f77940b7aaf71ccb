#include "deepcgs/simulate.hpp"
#include "deepcgs/study.hpp"
#include "python/bindings/bindings.hpp"
#include "src/study/config/value.hpp"
#include "src/study/tune/tune.hpp"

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
  read(fields, "preview", scenario.preview);
  read(fields, "forecast", scenario.forecast);
  nb::list loops;
  for (const Trajectory& t : shared.use(
           [&](const Controller& controller) { return simulate(plant, controller, scenario); })) {
    loops.append(nb::make_tuple(t.status, t.u, t.y, t.region, t.rmse, t.input_energy,
                                t.unsolved_steps, t.exact_steps, t.audit_error.value_or(NAN)));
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

detail::Value study_value(nb::handle given, const std::string& key) {
  using detail::Value;
  if (nb::hasattr(given, "tolist")) return study_value(given.attr("tolist")(), key);
  if (nb::hasattr(given, "__fspath__")) return study_value(given.attr("__fspath__")(), key);
  if (nb::isinstance<nb::str>(given)) return Value::of(nb::cast<std::string>(given));
  if (nb::isinstance<nb::bool_>(given)) return Value::of(nb::cast<bool>(given));
  if (nb::isinstance<nb::float_>(given)) return Value::of(nb::cast<double>(given));
  if (std::int64_t whole = 0; nb::try_cast(given, whole)) return Value::of(whole);
  Value value;
  if (nb::hasattr(given, "keys")) {
    for (const nb::handle name : given)
      value.put(nb::str(name).c_str(), study_value(given[name], key));
    return value;
  }
  if (PySequence_Check(given.ptr()) == 0 || nb::isinstance<nb::bytes>(given))
    throw InputError("overrides: " + key + " cannot hold " + nb::repr(given).c_str());
  value = Value::list();
  for (const nb::handle item : given) value.items.push_back(study_value(item, key));
  return value;
}

/// The dictionary must outlive them.
StudyOptions study_options(const nb::dict& fields) {
  StudyOptions options;
  read(fields, "out", options.out);
  for (const auto [key, value] : nb::cast<nb::dict>(fields["overrides"])) {
    const std::string name = nb::str(key).c_str();
    options.overrides.push_back(name + "=" + detail::to_inline_toml(study_value(value, name)));
  }
  SolverSettings place;
  read(fields, detail::solver_options(place));
  options.backend = place.backend;
  options.threads = place.threads;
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
  return options;
}

/// Having no GPU is no cause for a warning, unless one was asked for. Nor is a hint, which must not
/// stop a program that turns warnings into errors.
detail::Launch quiet_launch() {
  const auto hint = [](const std::string& text) {
    const nb::gil_scoped_acquire held;
    PySys_FormatStderr("deepcgs: %s\n", text.c_str());
  };
  return {.tell_of_choice = false, .on_hint = hint};
}

void run(const std::filesystem::path& file, const nb::dict& fields) {
  const StudyOptions options = study_options(fields);
  without_gil([&] { return detail::run_study({file, options}, options, quiet_launch()); });
}

nb::tuple tuned(const std::filesystem::path& file, const nb::dict& fields) {
  const StudyOptions options = study_options(fields);
  const TuneResult r = without_gil([&] { return detail::tune(file, options, quiet_launch()); });
  nb::dict best;
  for (const auto& [key, value] : r.best) best[key.c_str()] = value;
  return nb::make_tuple(best, r.score, r.fresh_score, r.start_score, r.fresh_start_score,
                        r.within_limits);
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
  module.def("tune", tuned);
}

}  // namespace deepcgs::python
