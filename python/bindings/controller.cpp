#include "python/bindings/bindings.hpp"

namespace deepcgs::python {
namespace {

Tuning tuning_of(nb::handle fields) {
  Tuning tuning;
  read(fields, "lambda_g", tuning.lambda_g);
  read(fields, "lambda_y", tuning.lambda_y);
  read(fields, "lambda_u", tuning.lambda_u);
  const std::initializer_list<std::pair<const char*, Values*>> arrays = {
      {"Q", &tuning.Q},
      {"R", &tuning.R},
      {"S", &tuning.S},
      {"u_setpoint", &tuning.u_setpoint},
      {"u_min", &tuning.u_min},
      {"u_max", &tuning.u_max},
      {"du_min", &tuning.du_min},
      {"du_max", &tuning.du_max},
      {"y_min", &tuning.y_min},
      {"y_max", &tuning.y_max},
      {"y_penalty", &tuning.y_penalty}};
  for (const auto& [key, values] : arrays) read(fields, key, *values);
  return tuning;
}

ControllerOptions options_of(nb::handle fields) {
  ControllerOptions options;
  read(fields, "t_ini", options.t_ini);
  read(fields, "horizon", options.horizon);
  read(fields, "norm", options.norm);
  read(fields, "method", options.method);
  read(fields, "relative_outputs", options.relative_outputs);
  read(fields, "max_columns", options.max_columns);
  read(fields, "kernel", options.kernel.kernel);
  read(fields, "kernel_width", options.kernel.width);
  read(fields, "kernel_rank", options.kernel.rank);
  read(fields, "kernel_gamma", options.kernel.gamma);
  read(fields, "lambda_k", options.kernel.lambda_k);
  read(fields, "kernel_lambda_g", options.kernel.lambda_g);
  read(fields, "kernel_iterations", options.kernel.iterations);
  read(fields, "koopman_degree", options.koopman.degree);
  read(fields, "koopman_delays", options.koopman.delays);
  read(fields, "koopman_ridge", options.koopman.ridge);
  options.tuning = tuning_of(fields);
  options.solver = settings_of(fields);
  return options;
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
  read(fields, "hysteresis", schedule.hysteresis);
  read(fields, "band", schedule.band);
  read(fields, "sample_time", schedule.sample_time);
  read(fields, "blend_time", schedule.blend_time);
  read(fields, "reverse_dwell", schedule.reverse_dwell);
  read(fields, "trend_output", schedule.trend_output);
  read(fields, "trend_hysteresis", schedule.trend_hysteresis);
  return schedule;
}

void construct(SharedController* place, const nb::list& data, const nb::dict& option_fields,
               const nb::dict& schedule_fields) {
  const std::vector<Record> records = records_of(data);
  const ControllerOptions options = options_of(option_fields);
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
                                static_cast<int>(p.trend)));
  }
  return plans;
}

nb::tuple step(SharedController& shared, const Eigen::VectorXd& u, const Eigen::VectorXd& y,
               const Eigen::MatrixXd& reference, const Eigen::VectorXd& signals) {
  const Step s =
      shared.use([&](Controller& controller) { return controller.step(u, y, reference, signals); });
  return nb::make_tuple(s.u, to_string(s.status), s.fallback, s.iterations, s.region, s.from_region,
                        s.blend, static_cast<int>(s.trend));
}

}  // namespace

void bind_controller(nb::module_& module) {
  nb::class_<SharedController>(module, "Controller")
      .def("__init__", construct)
      .def("solve", solve)
      .def("step", step)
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
             const Tuning& t = shared.controller.tuning();
             return nb::make_tuple(t.Q.matrix(), t.R.matrix(), t.S.matrix(), t.lambda_g, t.lambda_y,
                                   t.lambda_u, t.u_setpoint.matrix(), t.u_min.matrix(),
                                   t.u_max.matrix(), t.du_min.matrix(), t.du_max.matrix(),
                                   t.y_min.matrix(), t.y_max.matrix(), t.y_penalty.matrix());
           })
      .def("regions", [](const SharedController& shared) { return shared.controller.regions(); })
      .def("warnings", [](const SharedController& shared) { return shared.controller.warnings(); });
}

}  // namespace deepcgs::python
