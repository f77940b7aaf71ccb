#include "src/study/report/results.hpp"

#include <fmt/format.h>

#include "deepcgs/settings.hpp"
#include "src/base/text.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/report/chart.hpp"

namespace deepcgs::detail {
namespace {

/// A longer key makes sense without its table, where `seed` would not.
constexpr std::size_t kTellingLength = 7;
constexpr std::size_t kListedRuns = 64;
constexpr std::size_t kWorstRuns = 10;

Value read_study(const std::filesystem::path& folder) {
  Value study = read_toml(folder / "study.toml");
  check_format_version(study);
  return study;
}

/// Any other word would count as a failure, though it may be a damaged "ok".
bool is_status(std::string_view word) {
  for (int status = 0; status <= static_cast<int>(Status::invalid_data); ++status) {
    if (word == to_string(static_cast<Status>(status))) return true;
  }
  return word == "bad_input" || (!word.empty() && std::ranges::count(kEndingNames, word) > 0);
}

}  // namespace

Results::Results(std::filesystem::path result_folder)
    : folder(std::move(result_folder)),
      study(read_study(folder)),
      grid(top_level(study).table("sweep")),
      points(grid.points()) {
  if (const Value* runs = setting("monte_carlo", "runs"))
    draws = static_cast<std::int64_t>(std::clamp(runs->number(), 1.0, 1e9));
  const CsvReader reader(folder / "summary.csv");
  header = reader.header();
  run_column_ = reader.column("run");
  status_column_ = reader.column("status");
  std::ranges::transform(kMetrics, metric_columns_.begin(),
                         [&](const char* name) { return reader.column(name); });
  std::ranges::transform(
      std::array{"steps", "exact_steps", "audit_error"}, audit_columns_.begin(),
      [&](const char* name) { return std::ranges::find(header, name) - header.begin(); });
}

void Results::find_trajectories() {
  std::error_code absent;
  for (const auto& entry : std::filesystem::directory_iterator(folder / "trajectories", absent)) {
    const double run = csv_number(entry.path().stem().string());
    if (entry.path().extension() == ".csv" && is_run(run))
      trajectories.push_back(static_cast<std::int64_t>(run));
  }
  std::ranges::sort(trajectories);
}

const Value* Results::setting(const char* table, const char* key) const {
  const Value* section = study.find(table);
  return section != nullptr ? section->find(key) : nullptr;
}

std::string Results::short_name(const std::string& column) const {
  const std::string tail = column.substr(column.find('.') + 1);
  const auto shares_tail = [&](const Axis& axis) { return axis.key.ends_with("." + tail); };
  const bool swept = std::ranges::count(grid.axes(), column, &Axis::key) > 0;
  const bool telling = column.starts_with("controller.") || column.starts_with("schedule.") ||
                       tail.size() > kTellingLength;
  return swept && telling && std::ranges::count_if(grid.axes(), shares_tail) == 1 ? tail : column;
}

std::string short_label(const Axis& axis, std::size_t index) {
  const Value& value = axis.shown(index);
  return value.is(Value::Kind::real) ? brief(value.real) : excerpt(axis.label(index));
}

std::string Results::describe(std::int64_t point) const {
  std::string text;
  for (std::size_t k = 0; k < grid.axes().size(); ++k) {
    const Axis& axis = grid.axes()[k];
    text += (k > 0 ? ", " : "") + (axis.is_variants() ? "" : short_name(axis.key) + " = ") +
            short_label(axis, grid.index(point, k));
  }
  return text;
}

void Results::add_row(std::string_view line) {
  splitter_.split(line);
  const std::vector<std::string_view>& cells = splitter_.cells();
  const double run = csv_number(cells.at(run_column_));
  if (!is_run(run)) return;
  RunRow row{static_cast<std::int64_t>(run), std::string(cells.at(status_column_)), {}};
  for (std::size_t k = 0; k < kMetrics.size(); ++k)
    row.metrics.at(k) = csv_number(cells.at(metric_columns_.at(k)));
  if (first_rows.size() < kListedRuns) first_rows.push_back(splitter_.copied_cells());
  add(row);
  add_audit(row.run);
}

void Results::read_rows() {
  std::vector<bool> seen;
  for (CsvReader reader(folder / "summary.csv"); reader.next_of_finished_file();) {
    const auto refuse = [&](std::size_t column, const char* fault) {
      throw InputError(fmt::format("{}: the {} \"{}\" {}; restore the file, or mend the line",
                                   reader.place(), header[column], excerpt(reader.cells()[column]),
                                   fault));
    };
    const double run = csv_number(reader.cells()[run_column_]);
    if (!is_run(run) || run != std::floor(run)) refuse(run_column_, "is not one of this study's");
    seen.resize(std::max(seen.size(), static_cast<std::size_t>(run) + 1));
    if (seen[static_cast<std::size_t>(run)]) refuse(run_column_, "comes twice");
    seen[static_cast<std::size_t>(run)] = true;
    const std::string_view status = reader.cells()[status_column_];
    if (!is_status(status)) refuse(status_column_, "is not as deepcgs writes it");
    for (const std::size_t column : metric_columns_) {
      const std::string_view cell = reader.cells()[column];
      if (std::isnan(csv_number(cell)) && (status == "ok" || (!cell.empty() && cell != "nan")))
        refuse(column, "is not a plain number");
    }
    add_row(reader.line());
  }
}

void Results::add_audit(std::int64_t run) {
  if (std::ranges::max(audit_columns_) >= header.size()) return;
  const auto number = [&](std::size_t k) {
    return csv_number(splitter_.cells()[audit_columns_.at(k)]);
  };
  if (std::isnan(number(1))) return;
  audits.steps += number(0);
  audits.exact_steps += number(1);
  const double error = number(2);
  if (std::isnan(error)) return;
  audits.error_sum += error;
  if (audits.runs++ > 0 && error <= audits.largest_error) return;
  audits.largest_error = error;
  audits.worst_run = run;
}

void Results::add(const RunRow& row) {
  ++finished;
  keep_lowest(worst_rows, kWorstRuns, row, [](const RunRow& r) {
    return r.ok() && !std::isnan(r.rmse()) ? -r.rmse() : -HUGE_VAL;
  });
  PointScore& point = points[row.run / draws];
  if (!row.ok()) {
    ++failed;
    ++point.failed;
    return;
  }
  ++point.ok;
  point.rmse_sum += row.rmse();
  for (std::size_t k = 0; k < kMetrics.size(); ++k) distributions.at(k).add(row.metrics.at(k));
}

}  // namespace deepcgs::detail
