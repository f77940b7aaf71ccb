// Writes out the cold steps that the benchmark times, so that another solver can be timed on them.

#include "deepcgs/controller.hpp"
#include "src/diagnostics/bench.hpp"
#include "src/diagnostics/ship_workload.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kWrittenSteps = 8;

BenchJson rows_of(const Eigen::MatrixXd& matrix) {
  BenchJson rows = BenchJson::array();
  for (Eigen::Index i = 0; i < matrix.rows(); ++i)
    rows.push_back(std::vector<double>(matrix.row(i).begin(), matrix.row(i).end()));
  return rows;
}

/// Returns a loop's first query. The past window is filled by holding the initial input, as
/// ClosedLoops does.
Query first_query(const Setup& setup, const ScenarioTables& tables, LoopStart start) {
  const Dimensions d = setup.dimensions();
  Query query{Eigen::RowVectorXd::Map(start.input.data(), d.inputs).replicate(d.t_ini, 1),
              Eigen::MatrixXd(d.t_ini, d.outputs),
              Eigen::MatrixXd::Map(tables.reference.data(), d.outputs, d.horizon).transpose()};
  std::vector<double> y(d.outputs);
  for (int row = 0; row < d.t_ini; ++row) {
    setup.plant.step_on_cpu({1, static_cast<int>(start.state.size()), d.inputs, d.outputs,
                             static_cast<int>(start.parameters.size()), setup.sample_time,
                             start.parameters.data(), start.input.data(), start.state.data(),
                             y.data()});
    for (int c = 0; c < d.outputs; ++c)
      query.y_ini(row, c) = y[c] + start.sensor_noise[c] *
                                       start.random.normal(Stream::sensor_noise, row - d.t_ini, c);
  }
  return query;
}

BenchJson options_of(const Setup& setup, int region) {
  const Dimensions d = setup.dimensions();
  const TuningLayout at(d);
  const double* own = LoopTuning{setup.tuning.data(), d}.region(region);
  const auto every = [&](int first, int count, int stride) {
    std::vector<double> values;
    for (int k = 0; k < count; ++k) values.push_back(own[first + k * stride]);
    return values;
  };
  return {{"t_ini", d.t_ini},
          {"horizon", d.horizon},
          {"relative_outputs", setup.options.relative_outputs},
          {"Q", every(at.Q, d.outputs, d.outputs + 1)},
          {"R", every(at.R, d.inputs, d.inputs + 1)},
          {"S", every(at.S, d.inputs, d.inputs + 1)},
          {"lambda_g", own[at.lambda_g]},
          {"lambda_y", own[at.lambda_y]},
          {"lambda_u", own[at.lambda_u]},
          {"u_min", every(at.u_min, d.inputs, 1)},
          {"u_max", every(at.u_max, d.inputs, 1)}};
}

}  // namespace

BenchJson cold_steps_problem(int columns) {
  const ShipWorkload ships({with_columns(columns)});
  std::vector<std::string> ignored;
  const std::vector<Record> records = ships.setup.records({}, ignored);
  Controller controller(records, ships.setup.options, ships.setup.schedule);
  BenchJson steps = BenchJson::array();
  int region = 0;
  for (const LoopStart& start : ships.starts(kWrittenSteps, false)) {
    const Query query = first_query(ships.setup, *ships.setup.tables(), start);
    const Plan plan = controller.solve(query);
    region = plan.region;
    steps.push_back({{"u_ini", rows_of(query.u_ini)},
                     {"y_ini", rows_of(query.y_ini)},
                     {"reference", rows_of(query.reference)},
                     {"objective", plan.objective},
                     {"u", rows_of(plan.u)}});
  }
  const Record& served = *std::ranges::find(records, std::optional(region), &Record::region);
  return {{"format_version", kBenchFormatVersion},
          {"u", rows_of(served.u)},
          {"y", rows_of(served.y)},
          {"options", options_of(ships.setup, region)},
          {"steps", steps}};
}

}  // namespace deepcgs::detail
