#include "python/bindings/bindings.hpp"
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
    schedule.signals.push_back({get<int>(signal, "index"), get<bool>(signal, "external")});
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

void construct(SharedController* place, const nb::list& data, const nb::dict& option_fields,
               const nb::dict& schedule_fields) {
  const std::vector<Record> records = records_of(data);
  ControllerOptions options;
  read(option_fields, detail::controller_options(options));
  const Schedule schedule = schedule_of(schedule_fields);
  new (place) SharedController{without_gil([&] { return Controller(records, options, schedule); })};
}

nb::list solve(SharedController& shared, const nb::list& instances) {
  std::vector<Query> batch;
  for (const nb::handle fields : instances) {
    Query& query = batch.emplace_back();
    read(fields, "u_ini", query.u_ini);
    read(fields, "y_ini", query.y_ini);
    read(fields, "reference", query.reference);
    read(fields, "signals", query.signals);
    read(fields, "region", query.region);
    if (!fields["tuning"].is_none()) query.tuning = tuning_of(fields["tuning"]);
  }
  nb::list plans;
  for (const Plan& p :
       shared.use([&](Controller& controller) { return controller.solve(batch); })) {
    plans.append(nb::make_tuple(p.u, p.y, p.g, p.objective, to_string(p.status), p.iterations,
                                p.primal_residual, p.dual_residual, p.gap, p.region,
                                name_of(p.trend), to_string(p.path)));
  }
  return plans;
}

nb::tuple step(SharedController& shared, const Eigen::VectorXd& u, const Eigen::VectorXd& y,
               const Eigen::MatrixXd& reference, const Eigen::VectorXd& signals) {
  const Step s =
      shared.use([&](Controller& controller) { return controller.step(u, y, reference, signals); });
  return nb::make_tuple(s.u, to_string(s.status), s.fallback, s.iterations, s.region, s.from_region,
                        s.blend, name_of(s.trend), to_string(s.path));
}

using Numbers = std::vector<double>;

/// The windows of inputs and of outputs, and what the loop remembers.
std::vector<Numbers> loop_state(SharedController& shared) {
  return shared.use([](Controller& controller) {
    const detail::ControllerState& state = detail::ControllerState::of(controller);
    return std::vector{state.u_window, state.y_window,
                       state.loop ? state.loop->batch->memory() : Numbers()};
  });
}

void restore_loop(SharedController& shared, const Numbers& u_window, const Numbers& y_window,
                  const Numbers& memory) {
  shared.use([&](Controller& controller) {
    detail::ControllerState& state = detail::ControllerState::of(controller);
    const long t_ini = u_window.empty() ? 0 : state.options.t_ini;
    if (std::ssize(u_window) != t_ini * controller.inputs() ||
        std::ssize(y_window) != t_ini * controller.outputs())
      throw InputError("the loop's state does not fit this controller");
    state.u_window = u_window;
    state.y_window = y_window;
    if (memory.empty()) return;
    if (!state.loop) state.loop = state.make_loop();
    state.loop->batch->recall(memory);
  });
}

}  // namespace

void bind_controller(nb::module_& module) {
  nb::class_<SharedController>(module, "Controller")
      .def("__init__", construct)
      .def("solve", solve)
      .def("step", step)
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
      .def("tuning",
           [](const SharedController& shared) {
             Tuning tuning = shared.controller.tuning();
             return as_dict(detail::tuning_options(tuning));
           })
      .def("regions", [](const SharedController& shared) { return shared.controller.regions(); })
      .def("warnings", [](const SharedController& shared) { return shared.controller.warnings(); });
}

}  // namespace deepcgs::python
