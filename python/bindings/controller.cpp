#include <nanobind/stl/map.h>

#include "deepcgs/design.hpp"
#include "python/bindings/stacks.hpp"
#include "src/control/controller_state.hpp"

namespace deepcgs::python {
namespace {

const char* name_of(Trend trend) {
  return trend == Trend::up ? "up" : trend == Trend::hold ? "hold" : "down";
}

Tuning tuning_of(nb::handle fields) {
  Tuning tuning;
  read(fields, detail::tuning_options(tuning));
  return tuning;
}

Schedule schedule_of(nb::handle fields) {
  Schedule schedule;
  for (const nb::handle signal : fields["signals"])
    schedule.signals.push_back(
        {get<int>(signal, "index"), get<bool>(signal, "external"), get<bool>(signal, "input")});
  for (const nb::handle region : fields["regions"]) {
    schedule.regions.push_back({get<Eigen::MatrixXd>(region, "lower"),
                                get<Eigen::MatrixXd>(region, "upper"), tuning_of(region),
                                get<double>(region, "trend_threshold")});
  }
  read(fields, detail::switching_options(schedule));
  read(fields, "sample_time", schedule.sample_time);
  read(fields, "trend_output", schedule.trend_output);
  return schedule;
}

nb::dict fields_of(Schedule schedule) {
  nb::dict fields = as_dict(detail::switching_options(schedule));
  nb::list signals;
  for (const Signal signal : schedule.signals)
    signals.append(nb::make_tuple(signal.index, signal.external, signal.input));
  nb::list regions;
  for (const Region& region : schedule.regions) {
    Tuning tuning = region.tuning.value_or(Tuning());
    regions.append(nb::make_tuple(region.lower.matrix(), region.upper.matrix(),
                                  as_dict(detail::tuning_options(tuning)), region.trend_threshold));
  }
  fields["signals"] = signals;
  fields["regions"] = regions;
  fields["sample_time"] = schedule.sample_time;
  fields["trend_output"] = schedule.trend_output;
  return fields;
}

nb::tuple settings_of(SharedController& shared) {
  auto [options, schedule] = shared.use([](const Controller& controller) {
    return std::pair(controller.options(), controller.schedule());
  });
  return nb::make_tuple(as_dict(detail::controller_options(options)), fields_of(schedule));
}

nb::dict labels_of(const SharedController& shared) {
  const Labels& labels = shared.controller.labels();
  nb::dict fields;
  fields["input_names"] = labels.input_names;
  fields["output_names"] = labels.output_names;
  fields["signal_names"] = labels.signal_names;
  fields["sample_time"] = labels.sample_time;
  return fields;
}

void set_labels(SharedController& shared, const nb::dict& fields) {
  Labels labels;
  read(fields, "input_names", labels.input_names);
  read(fields, "output_names", labels.output_names);
  read(fields, "signal_names", labels.signal_names);
  read(fields, "sample_time", labels.sample_time);
  shared.controller.set_labels(labels);
}

nb::list records_in(const SharedController& shared) {
  nb::list records;
  for (const Record& record : detail::ControllerState::of(shared.controller).records) {
    records.append(
        nb::make_tuple(record.u, record.y, record.signals, record.region,
                       record.trend ? nb::cast(static_cast<int>(*record.trend)) : nb::none()));
  }
  return records;
}

SharedController* designed(const nb::tuple& data, const nb::dict& given, const nb::dict& fields) {
  const std::vector<Record> records = records_of(data);
  DesignOptions options;
  read(given, detail::controller_options(options.controller));
  read(fields, "keep", options.keep);
  read(fields, "tracked", options.tracked);
  read(fields, "calm", options.calm);
  read(fields, "regions", options.regions);
  read(fields, "screen", options.screen);
  read(fields, "zones_only", options.zones_only);
  options.schedule = schedule_of(fields["schedule"]);
  return new SharedController{without_gil([&] { return design(records, options); })};
}

SharedController* loaded(const std::filesystem::path& path, const nb::dict& fields) {
  SolverSettings place;
  read(fields, detail::solver_options(place));
  return new SharedController{
      without_gil([&] { return load(path, place.backend, place.threads); })};
}

void construct(SharedController* place, const nb::tuple& data, const nb::dict& option_fields,
               const nb::dict& schedule_fields) {
  const std::vector<Record> records = records_of(data);
  ControllerOptions options;
  read(option_fields, detail::controller_options(options));
  const Schedule schedule = schedule_of(schedule_fields);
  new (place) SharedController{without_gil([&] { return Controller(records, options, schedule); })};
}

/// The solved plans that a Python result keeps for its gradient and its multipliers.
struct SolvedPlans {
  std::vector<Plan> plans;
};

/// Each stack, and the list of regions and tunings, has an entry for every instance or one for all.
std::vector<Query> queries_of(std::size_t count, const nb::dict& stacks, const nb::list& choices) {
  std::vector<Query> batch(count);
  for (std::size_t k = 0; k < count; ++k) {
    if (k >= choices.size()) {
      batch[k] = batch.front();
      continue;
    }
    read(choices[k], "region", batch[k].region);
    if (const nb::object own = choices[k]["tuning"]; !own.is_none())
      batch[k].tuning = tuning_of(own);
  }
  const auto fill = [&](const char* name, auto member) {
    const std::vector<Eigen::MatrixXd> stack = unstacked(stacks, name);
    for (std::size_t k = 0; k < count; ++k) batch[k].*member = stack[k % stack.size()];
  };
  fill("u_ini", &Query::u_ini);
  fill("y_ini", &Query::y_ini);
  fill("reference", &Query::reference);
  fill("signals", &Query::signals);
  fill("forecast", &Query::forecast);
  fill("column_weights", &Query::column_weights);
  return batch;
}

SolvedPlans solve(SharedController& shared, std::size_t count, const nb::dict& stacks,
                  const nb::list& choices) {
  const std::vector<Query> batch = queries_of(count, stacks, choices);
  return {shared.use([&](Controller& controller) { return controller.solve(batch); })};
}

nb::tuple program_of(SharedController& shared, const nb::dict& stacks, const nb::list& choices) {
  const Query query = queries_of(1, stacks, choices).front();
  StandardQp qp =
      shared.use([&](const Controller& controller) { return controller.program(query); });
  return nb::make_tuple(std::move(qp.P), qp.q, std::move(qp.A), qp.l, qp.u, qp.constant);
}

nb::tuple hankel_of(SharedController& shared, int region, int trend) {
  const HankelBlocks b = shared.use([&](const Controller& controller) {
    return controller.hankel(region, static_cast<Trend>(trend));
  });
  return nb::make_tuple(b.U_P, b.Y_P, b.U_F, b.Y_F, b.record, b.row);
}

nb::list multipliers_of(SharedController& shared, const SolvedPlans& solved) {
  nb::list rows;
  for (const Plan& plan : solved.plans) {
    const Multipliers m =
        shared.use([&](const Controller& controller) { return controller.multipliers(plan); });
    rows.append(nb::make_tuple(m.u, m.du, m.y, m.constraints, m.u_ini, m.y_ini));
  }
  return rows;
}

nb::dict weights_in_force(SharedController& shared, const Eigen::VectorXd& signals) {
  Tuning tuning = shared.use(
      [&](const Controller& controller) { return controller.weights_in_force(signals); });
  return as_dict(detail::tuning_options(tuning));
}

nb::list rows_of_plans(const SolvedPlans& solved) {
  nb::list plans;
  for (const Plan& p : solved.plans) {
    plans.append(nb::make_tuple(p.u, p.y, p.g, p.objective, to_string(p.status), p.iterations,
                                p.primal_residual, p.dual_residual, p.gap, p.region,
                                name_of(p.trend), to_string(p.path)));
  }
  return plans;
}

nb::tuple plan_gradients(SharedController& shared, const SolvedPlans& solved,
                         const nb::dict& seeds) {
  const std::vector<Eigen::MatrixXd> du = unstacked(seeds, "du");
  const std::vector<Eigen::MatrixXd> dy = unstacked(seeds, "dy");
  std::vector<PlanGradient> found =
      shared.use([&](Controller& controller) { return controller.gradient(solved.plans, du, dy); });
  nb::dict fields;
  fields["u_ini"] = stacked(found, &PlanGradient::u_ini);
  fields["y_ini"] = stacked(found, &PlanGradient::y_ini);
  fields["reference"] = stacked(found, &PlanGradient::reference);
  fields["forecast"] = stacked(found, &PlanGradient::forecast);
  std::vector<detail::Options> tunings;
  tunings.reserve(found.size());
  for (PlanGradient& own : found) tunings.push_back(detail::tuning_options(own.tuning));
  for (std::size_t k = 0; k < tunings.front().size(); ++k) {
    if (tunings.front()[k].offset == nullptr) continue;
    fields[tunings.front()[k].name] = stacked(tunings, [k](const detail::Options& options) {
      Values* const* values = std::get_if<Values*>(&options[k].place);
      return values != nullptr ? (*values)->matrix()
                               : Eigen::MatrixXd{{*std::get<double*>(options[k].place)}};
    });
  }
  nb::list statuses;
  for (const PlanGradient& own : found) statuses.append(to_string(own.status));
  return nb::make_tuple(fields, statuses);
}

nb::tuple step(SharedController& shared, const Eigen::VectorXd& u, const Eigen::VectorXd& y,
               const Eigen::MatrixXd& reference, const Eigen::VectorXd& signals,
               const std::optional<Eigen::MatrixXd>& forecast,
               const std::optional<Eigen::VectorXd>& column_weights) {
  const Step s = shared.use([&](Controller& controller) {
    return controller.step(u, y, reference, signals, forecast.value_or(Eigen::MatrixXd()),
                           column_weights.value_or(Eigen::VectorXd()));
  });
  // One array is much cheaper to pass to Python than seven. The class Step splits it.
  Eigen::VectorXd report(5 * y.size() + 2 * u.size());
  report << s.rejected.cast<double>(), s.frozen.cast<double>(), s.load, s.error, s.target_y,
      s.target_u, s.rejected_inputs.cast<double>();
  return nb::make_tuple(s.u, to_string(s.status), s.fallback, s.iterations, s.region, s.from_region,
                        s.blend, name_of(s.trend), to_string(s.path), s.plan, s.prediction,
                        s.mismatch, s.extrapolating, s.limited, report);
}

detail::SavedLoop loop_state(SharedController& shared) {
  return shared.use([](Controller& controller) {
    const std::unique_ptr<detail::LiveLoop>& loop = detail::ControllerState::of(controller).loop;
    return loop ? loop->save() : detail::SavedLoop();
  });
}

void restore_loop(SharedController& shared, const detail::SavedLoop& saved) {
  shared.use([&](Controller& controller) {
    if (!saved.empty()) detail::ControllerState::of(controller).live_loop().restore(saved);
  });
}

}  // namespace

void bind_controller(nb::module_& module) {
  module.def("design", designed);
  module.def("load", loaded);
  nb::class_<SolvedPlans>(module, "SolvedPlans").def("rows", rows_of_plans);
  nb::class_<SharedController>(module, "Controller")
      .def("__init__", construct)
      .def("solve", solve)
      .def("gradient", plan_gradients)
      .def("step", step, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none(),
           nb::arg().none())
      .def("program", program_of)
      .def("hankel", hankel_of)
      .def("multipliers", multipliers_of)
      .def("weights_in_force", weights_in_force)
      .def("settings", settings_of)
      .def("labels", labels_of)
      .def("set_labels", set_labels)
      .def("records", records_in)
      .def("save",
           [](SharedController& shared, const std::filesystem::path& path) {
             shared.use([&](const Controller& controller) { controller.save(path); });
           })
      .def("loop_state", loop_state)
      .def("restore_loop", restore_loop)
      .def("reset",
           [](SharedController& shared) {
             shared.use([](Controller& controller) { controller.reset(); });
           })
      .def(
          "reset_to",
          [](SharedController& shared, const Eigen::MatrixXd& u_ini, const Eigen::MatrixXd& y_ini) {
            shared.use([&](Controller& controller) { controller.reset(u_ini, y_ini); });
          })
      .def("set_tunings",
           [](SharedController& shared, const nb::list& regions) {
             std::vector<Tuning> tunings;
             for (const nb::handle fields : regions) tunings.push_back(tuning_of(fields));
             shared.use([&](Controller& controller) { controller.set_tunings(tunings); });
           })
      .def("channels",
           [](const SharedController& shared) {
             return nb::make_tuple(shared.controller.inputs(), shared.controller.outputs());
           })
      .def("method",
           [](const SharedController& shared) {
             return detail::kMethodNames.at(static_cast<int>(shared.controller.method()));
           })
      .def("margins",
           [](SharedController& shared) {
             const Margins found =
                 shared.use([](const Controller& controller) { return margins(controller); });
             return nb::make_tuple(nb::make_tuple(found.least_gain, found.most_gain), found.delay);
           })
      .def("tracked",
           [](SharedController& shared) {
             return shared.use([](const Controller& controller) {
               return detail::ControllerState::of(controller).program->required().tracked;
             });
           })
      .def("regions", [](const SharedController& shared) { return shared.controller.regions(); })
      .def("warnings", [](const SharedController& shared) { return shared.controller.warnings(); });
}

}  // namespace deepcgs::python
