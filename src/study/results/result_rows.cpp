#include "src/study/results/result_rows.hpp"

#include <fmt/format.h>

#include <iterator>
#include <limits>

#include "src/study/results/csv.hpp"

namespace deepcgs::detail {
namespace {

void add_names(std::string& header, const Names& names, const std::string& prefix = "") {
  for (const std::string& name : names) header += "," + csv_text(prefix + name);
}

/// A list that is too short is filled with NaN.
void add_numbers(std::string& row, std::span<const double> values, std::size_t count) {
  for (std::size_t k = 0; k < count; ++k) {
    const bool known = k < values.size() && !is_nan(values[k]);
    fmt::format_to(std::back_inserter(row), ",{}",
                   known ? values[k] : std::numeric_limits<double>::quiet_NaN());
  }
}

/// A channel keeps its own name. Any later column that would share it has its role put before it,
/// as in "loop.t".
std::string trajectory_header(const Setup& setup, const Course& course, bool fast) {
  std::set<std::string> taken;
  const auto cells = [&](const Names& names, const std::string& role) {
    std::string text;
    for (std::string name : names) {
      while (!taken.insert(name).second) name.insert(0, role);
      add_names(text, {name});
    }
    return text;
  };
  const Plant& plant = setup.plant;
  const std::string outputs = cells(plant.output_names, "output.");
  const std::string inputs = cells(plant.input_names, "input.");
  const std::string signals = cells(setup.scenario.signal_names, "signal.");
  Names own;
  for (std::size_t c = 0; c < plant.output_names.size(); ++c) {
    if (course.tracked[c] != 0) own.push_back("ref_" + plant.output_names[c]);
  }
  own.insert(own.end(), {"region", "slice", "from_region", "blend", "solved"});
  if (fast) own.emplace_back("exact");
  const std::string time = cells({"t"}, "loop.").substr(1);
  return time + inputs + outputs + cells(own, "loop.") + signals + "\n";
}

}  // namespace

std::string summary_header(const StudyFile& study) {
  std::string header = "run,method";
  for (const Axis& axis : study.grid().axes()) add_names(header, {axis.key});
  header += ",draw";
  for (const Draw& draw : study.first().monte_carlo.draws) add_names(header, {draw.name}, "drawn.");
  header += ",status,steps,unsolved_steps,rmse,input_energy,solve_seconds,max_error,switches";
  add_names(header, study.first().plant.input_names, "mean_change_");
  header += ",exact_steps,audit_error";
  add_names(header, study.first().plant.input_names, "max_change_");
  return header + "\n";
}

std::string summary_row(const StudyFile& study, std::int64_t run, const std::string& method,
                        const std::vector<double>& drawn, const LoopOutcome& outcome) {
  std::string row = fmt::format("{},{}", run, csv_text(method));
  for (std::size_t k = 0; k < study.grid().axes().size(); ++k) {
    const Value value = study.swept_value(run / study.draws(), k);
    row += "," + (value.is_number() ? label_of(value) : csv_text(label_of(value)));
  }
  row += fmt::format(",{}", run % study.draws());
  add_numbers(row, drawn, study.first().monte_carlo.draws.size());
  const LoopMetrics& metrics = outcome.metrics;
  row += fmt::format(",{},{},{}", outcome.status, metrics.steps, metrics.unsolved_steps);
  const std::array scores = {outcome.rmse, metrics.input_energy, outcome.solve_seconds,
                             metrics.max_error};
  add_numbers(row, std::span(scores).first(metrics.steps > 0 ? scores.size() : 0), scores.size());
  row += fmt::format(",{}", metrics.switches);
  add_numbers(row, outcome.mean_input_change, study.first().plant.input_names.size());
  row += fmt::format(",{},{}", metrics.exact_steps(),
                     metrics.audit_error < 0 ? "" : fmt::format("{}", metrics.audit_error));
  add_numbers(row, outcome.max_input_change, study.first().plant.input_names.size());
  return row + "\n";
}

std::string trajectory_csv(const Setup& setup, const Course& course, const LoopOutcome& outcome) {
  const Plant& plant = setup.plant;
  const std::size_t outputs = plant.output_names.size();
  const std::size_t channels = plant.input_names.size() + outputs;
  const std::size_t signals = course.signals;
  const bool fast = setup.options.solver.accuracy == Accuracy::fast;
  std::string text = trajectory_header(setup, course, fast);
  const std::size_t width = channels + kTraceFields;
  for (std::size_t step = 0; step < outcome.trace.size() / width; ++step) {
    const std::span<const double> row = std::span(outcome.trace).subspan(step * width, width);
    fmt::format_to(std::back_inserter(text), "{:.15g}",
                   static_cast<double>(step) * course.sample_time);
    add_numbers(text, row, channels);
    for (std::size_t c = 0; c < outputs; ++c) {
      if (course.tracked[c] != 0) add_numbers(text, {&course.reference[step * outputs + c], 1}, 1);
    }
    add_numbers(text, row.last(kTraceFields), fast ? kTraceFields : kTraceExact);
    add_numbers(text, std::span(course.signal_values).subspan(step * signals), signals);
    text += "\n";
  }
  return text;
}

}  // namespace deepcgs::detail
