#include "src/study/results/result_rows.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <iterator>

#include "src/study/config/ranking.hpp"
#include "src/study/results/csv.hpp"

namespace deepcgs::detail {
namespace {

void add_names(std::string& header, const Names& names) {
  for (const std::string& name : names) header += "," + csv_text(name);
}

/// A NaN is written without its sign.
void add_numbers(std::string& row, std::span<const double> values) {
  for (const double value : values)
    fmt::format_to(std::back_inserter(row), ",{}", is_nan(value) ? NAN : value);
}

void add_cell(RunResult& result, double number, const std::optional<std::string>& text) {
  result.numbers.push_back(number);
  if (text)
    (result.row += ',') += *text;
  else
    add_numbers(result.row, {&number, 1});
}

/// A channel keeps its own name. Any later column with the same name gets its role as a prefix, as
/// in "loop.t".
std::string trajectory_header(const Setup& setup, const ScenarioTables& tables, bool fast) {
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
    if (tables.tracked[c] != 0) own.push_back("ref_" + plant.output_names[c]);
  }
  own.insert(own.end(), {"region", "slice", "from_region", "blend", "solved"});
  if (fast) own.emplace_back("exact");
  const std::string time = cells({"t"}, "loop.").substr(1);
  return time + inputs + outputs + cells(own, "loop.") + signals + "\n";
}

/// Calls use(prefix, name, number, text) for each column of a run's row before the margins. The
/// text is given only if the cell is not simply the printed number.
template <class Use>
void for_each_cell(const StudyFile& study, std::int64_t run, const std::string& method,
                   const Eigen::RowVectorXd& drawn, const LoopOutcome& outcome,
                   const GivenRun* given, const Use& use) {
  const auto number = [&](const char* name, auto value) {
    use("", name, static_cast<double>(value), std::nullopt);
  };
  const auto text = [&](const std::string& name, const std::string& value) {
    use("", name, csv_number(value), csv_text(value));
  };
  const auto by_input = [&](const char* prefix, const std::vector<double>& values) {
    const Names& names = study.first().plant.input_names;
    for (std::size_t c = 0; c < names.size(); ++c)
      use(prefix, names[c], c < values.size() ? values[c] : NAN, std::nullopt);
  };
  number("run", run);
  text("method", method);
  for (std::size_t k = 0; k < study.grid().axes().size(); ++k) {
    const Value value = study.swept_value(run / study.draws(), k);
    use("", study.grid().axes()[k].key,
        value.is_number() ? value.number() : csv_number(label_of(value)), csv_label(value));
  }
  number("draw", given != nullptr ? given->draw : run % study.draws());
  const std::vector<Draw>& draws = study.first().monte_carlo.draws;
  for (int k = 0; k < std::ssize(draws); ++k)
    use("drawn.", draws[k].name, k < drawn.size() ? drawn[k] : NAN, std::nullopt);
  const LoopMetrics& metrics = outcome.metrics;
  const bool ran = metrics.steps > 0;
  text("status", outcome.status);
  number("steps", metrics.steps);
  number("unsolved_steps", metrics.unsolved_steps);
  number("rmse", ran ? outcome.rmse : NAN);
  number("input_energy", ran ? metrics.input_energy : NAN);
  number("solve_seconds", ran ? outcome.solve_seconds : NAN);
  number("max_error", ran ? metrics.max_error : NAN);
  number("switches", metrics.switches);
  by_input("mean_change_", outcome.mean_input_change);
  number("exact_steps", metrics.exact_steps());
  text("audit_error", metrics.audit_error < 0 ? "" : fmt::format("{}", metrics.audit_error));
  by_input("max_change_", outcome.max_input_change);
  number("mismatch_steps", metrics.mismatch_steps);
  if (given != nullptr) {
    const auto& [analysis, moves, varied, varied_value] = kGivenColumns;
    text(analysis, given->analysis);
    text(moves, text_of(given->moves));
    text(varied, given->varied);
    number(varied_value, given->varied_value);
  }
  const Names& own = study.first().metric_names;
  for (std::size_t k = 0; k < own.size(); ++k)
    use("", own[k], k < outcome.user_metrics.size() ? outcome.user_metrics[k] : NAN, std::nullopt);
}

}  // namespace

SummaryRows::SummaryRows(const StudyFile& study, bool of_given_runs) : study_(&study) {
  const GivenRun blank;
  for_each_cell(study, 0, "", {}, {}, of_given_runs ? &blank : nullptr,
                [&](const char* prefix, std::string_view name, auto&&...) {
                  columns_.push_back(prefix + std::string(name));
                });
  const Names& metrics = study.first().metric_names;
  first_metric_ = columns_.size() - metrics.size();
  audit_column_ = std::ranges::find(columns_, "audit_error") - columns_.begin();
  for (const std::string& name : metrics) {
    if (std::ranges::count(columns_, name) > 1 || std::ranges::count(kGivenColumns, name) > 0 ||
        name == "passed" || name.empty() || name.find('.') != std::string::npos) {
      throw InputError(fmt::format(
          "{}: metrics.{} must have a name that has no dot and is no other column's; rename it",
          study.document().find("metrics")->find(name)->where, name));
    }
  }
  // Requirements cannot read the text columns, nor the columns that only a verification has, so
  // that they mean the same in every command.
  Names readable = columns_;
  for (std::string& name : readable) {
    if (name == "method" || name == "status" || std::ranges::count(kGivenColumns, name) > 0)
      name.clear();
  }
  requirements_ = read_requirements(study.document(), readable);
  for (const Requirement& own : requirements_) columns_.push_back(kMarginPrefix + own.name());
  if (!requirements_.empty()) columns_.emplace_back("passed");
  const Ranking checked(study.document(), columns_);
}

std::string SummaryRows::header() const {
  std::string header;
  add_names(header, columns_);
  return header.substr(1) + "\n";
}

std::vector<std::vector<double>> SummaryRows::margins_of(const RunResult& result) const {
  std::vector<double> read = result.numbers;
  // An infinite metric, such as the settling time of a loop that never settles, meets no limit.
  std::ranges::replace_if(
      std::span(read).subspan(first_metric_), [](double value) { return std::isinf(value); }, NAN);
  if (is_nan(read[audit_column_])) read[audit_column_] = 0;
  if (result.failed) std::ranges::fill(read, NAN);
  std::vector<std::vector<double>> margins(requirements_.size());
  std::ranges::transform(requirements_, margins.begin(),
                         [&](const Requirement& own) { return own.margins(read); });
  return margins;
}

RunResult SummaryRows::result_of(std::int64_t run, const std::string& method,
                                 const Eigen::RowVectorXd& drawn, const LoopOutcome& outcome,
                                 const GivenRun* given) const {
  RunResult result{run, outcome.status != "ok"};
  for_each_cell(*study_, run, method, drawn, outcome, given,
                [&](const char* /*prefix*/, std::string_view /*name*/, double number,
                    const std::optional<std::string>& text) { add_cell(result, number, text); });
  judge(result);
  const LoopMetrics& metrics = outcome.metrics;
  result.costs = fmt::format("{},{:.6g},{:.6g},{},{},{}\n", run, outcome.cpu_seconds,
                             outcome.worst_step_seconds, metrics.iterations + metrics.pivots,
                             is_nan(outcome.columns) ? NAN : outcome.columns,
                             fmt::join(metrics.path_steps, ","));
  return result;
}

std::optional<RunResult> SummaryRows::result_from(std::int64_t run,
                                                  const CsvReader& earlier) const {
  RunResult result{run, earlier.cells()[earlier.column("status")] != "ok"};
  // The first columns place the run in this study. They are run, method, the axes and draw.
  const std::size_t placing = 3 + study_->grid().axes().size();
  bool whole = true;
  for_each_cell(
      *study_, run, std::string(earlier.cells()[earlier.column("method")]), {}, {}, nullptr,
      [&](const char* /*prefix*/, std::string_view /*name*/, double number,
          const std::optional<std::string>& text) {
        const std::size_t own = result.numbers.size();
        if (own < placing) return add_cell(result, number, text);
        const auto found = std::ranges::find(earlier.header(), columns_[own]);
        const std::string_view cell = found != earlier.header().end()
                                          ? earlier.cells()[found - earlier.header().begin()]
                                          : "";
        // A summary from an older release lacks some columns. They stay empty, and the run is not
        // reused if a requirement reads one.
        const auto reads_it = [&](const Requirement& requirement) {
          return std::ranges::count(requirement.columns(), static_cast<int>(own)) > 0;
        };
        if (cell.empty() && own != audit_column_ && std::ranges::any_of(requirements_, reads_it))
          whole = false;
        add_cell(result, csv_number(cell), std::string(cell));
      });
  judge(result);
  return whole ? std::optional(result) : std::nullopt;
}

void SummaryRows::judge(RunResult& result) const {
  if (!requirements_.empty()) {
    for (const std::vector<double>& parts : margins_of(result))
      add_cell(result, std::ranges::min(parts), std::nullopt);
    const double least = std::ranges::min(std::span(result.numbers).last(requirements_.size()));
    add_cell(result, least < 0 ? 0 : 1, std::nullopt);
  }
  result.row.erase(0, 1) += '\n';
}

std::string trajectory_csv(const Setup& setup, const ScenarioTables& tables,
                           const LoopOutcome& outcome) {
  const Plant& plant = setup.plant;
  const std::size_t outputs = plant.output_names.size();
  const std::size_t channels = plant.input_names.size() + outputs;
  const std::size_t signals = tables.signals;
  const bool fast = setup.options.solver.accuracy == Accuracy::fast;
  std::string text = trajectory_header(setup, tables, fast);
  const std::size_t width = channels + kTraceFields;
  for (std::size_t step = 0; step < outcome.trace.size() / width; ++step) {
    const std::span<const double> row = std::span(outcome.trace).subspan(step * width, width);
    fmt::format_to(std::back_inserter(text), "{:.15g}",
                   static_cast<double>(step) * tables.sample_time);
    add_numbers(text, row.first(channels));
    for (std::size_t c = 0; c < outputs; ++c) {
      if (tables.tracked[c] != 0) add_numbers(text, {&tables.reference[step * outputs + c], 1});
    }
    add_numbers(text, row.subspan(channels, fast ? kTraceFields : kTraceExact));
    add_numbers(text, std::span(tables.signal_values).subspan(step * signals, signals));
    text += "\n";
  }
  return text;
}

}  // namespace deepcgs::detail
