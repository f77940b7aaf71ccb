#include "src/sim/scenario.hpp"

#include <fmt/format.h>

namespace deepcgs::detail {

std::vector<double> tabulate(const Eigen::MatrixXd& given, int rows, int columns,
                             const char* name) {
  std::vector<double> flat;
  if (given.size() == 0) return std::vector<double>(static_cast<std::size_t>(rows) * columns);
  if (!given.allFinite()) throw InputError(fmt::format("{} must be finite", name));
  if (given.cols() != columns) {
    throw InputError(fmt::format(
        "{} is {}×{}, but must have {} columns{}", name, given.rows(), given.cols(), columns,
        given.rows() == columns ? "; it looks transposed, as time must run along the rows" : ""));
  }
  flat.reserve(static_cast<std::size_t>(rows) * columns);
  for (Eigen::Index row = 0; row < rows; ++row) {
    for (int c = 0; c < columns; ++c) flat.push_back(given(std::min(row, given.rows() - 1), c));
  }
  return flat;
}

ScenarioTables::ScenarioTables(const Scenario& scenario, const Dimensions& d,
                               std::vector<int> tracked_outputs, int signal_count)
    : steps(scenario.steps),
      sample_time(scenario.sample_time),
      preview(scenario.preview),
      forecast(scenario.forecast),
      tracked(std::move(tracked_outputs)),
      signals(std::max(signal_count, d.external_signals)),
      own_references(!scenario.references.empty()),
      keep_states(scenario.keep_states) {
  if (own_references && scenario.reference.size() > 0)
    throw InputError("give reference or references, and not both");
  for (const Eigen::MatrixXd& own : scenario.references) {
    if (own.size() == 0) throw InputError("references holds an empty reference");
  }
  if (scenario.reference.size() == 0 && !own_references) throw InputError("reference is missing");
  if (signals > 0 && scenario.signals.size() == 0)
    throw InputError("signals is missing, but the plant or the schedule reads it");
  if (preview < 0) throw InputError("preview must be at least 0");
  reference = tabulate(scenario.reference, steps + d.horizon, d.outputs, "reference");
  disturbance =
      tabulate(scenario.disturbance, steps + (forecast ? d.horizon : 0), d.inputs, "disturbance");
  signal_values = tabulate(scenario.signals, steps, signals, "signals");
}

}  // namespace deepcgs::detail
