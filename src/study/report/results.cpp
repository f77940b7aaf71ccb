#include "src/study/report/results.hpp"

#include <fmt/format.h>

#include "deepcgs/settings.hpp"
#include "src/base/text.hpp"
#include "src/study/config/given_run.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/report/chart.hpp"

namespace deepcgs::detail {
namespace {

/// A key longer than this is clear without its table. A short one, such as `seed`, is not.
constexpr std::size_t kTellingLength = 7;
constexpr std::size_t kListedRuns = 64;
constexpr std::size_t kWorstRuns = 10;
constexpr std::size_t kSampledRuns = 400;
constexpr std::size_t kSampledFailures = 150;
constexpr std::string_view kDrawnPrefix = "drawn.";

Value read_study(const std::filesystem::path& folder) {
  Value study = read_toml(folder / "study.toml");
  check_format_version(study);
  return study;
}

/// Whether deepcgs writes this status. An unknown word would count as a failure, although it may be
/// a damaged "ok".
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
  const CsvReader reader(folder / "summary.csv");
  header = reader.header();
  find_columns(reader);
  const bool verified = analysis_column_ < header.size();
  if (const Value* runs = verified ? setting("verify", "budget") : setting("monte_carlo", "runs"))
    draws = static_cast<std::int64_t>(std::clamp(runs->number(), 1.0, 1e9));
  for (const std::string& name :
       settings.emplace(grid, draws, Ranking(study, header)).ranking().metrics)
    ranked_columns_.push_back(column(name));
  for (const std::size_t c : ranked_columns_) {
    if (std::ranges::count(read_columns_, c) == 0) read_columns_.push_back(c);
  }
}

void Results::find_columns(const CsvReader& reader) {
  run_column_ = reader.column("run");
  status_column_ = reader.column("status");
  analysis_column_ = column(kGivenColumns.front());
  std::ranges::transform(std::array{"steps", "exact_steps", "audit_error"}, audit_columns_.begin(),
                         [&](const char* name) { return column(name); });
  for (const char* name : kMetrics) metric_columns.push_back(reader.column(name));
  const Value* metrics = study.find("metrics");
  for (const std::string& name : metrics != nullptr ? metrics->keys : Names())
    metric_columns.push_back(reader.column(name));
  for (const std::size_t c : metric_columns) distributions[c];
  requirements = read_requirements(study, header);
  for (const Requirement& own : requirements) {
    margin_columns.push_back(reader.column(kMarginPrefix + own.name()));
    if (std::ssize(own.limits()) < own.parts()) distributions[margin_columns.back()];
    for (const auto& [c, limit] : own.limits()) distributions[c];
  }
  failures.resize(std::max<std::size_t>(requirements.size(), 1));
  for (std::size_t c = 0; c < header.size(); ++c) {
    if (header[c].starts_with(kDrawnPrefix)) drawn_columns.push_back(c);
    if (header[c].starts_with(kDrawnPrefix) || header[c].starts_with(kMarginPrefix) ||
        distributions.contains(c))
      read_columns_.push_back(c);
  }
}

std::string Results::drawn_name(std::size_t column) const {
  return header[column].substr(header[column].starts_with(kDrawnPrefix) ? kDrawnPrefix.size() : 0);
}

bool Results::is_judged(const std::string& metric) const {
  const auto reads_it = [&](const Requirement& own) {
    return std::ranges::count(own.columns(), static_cast<int>(column(metric))) > 0;
  };
  return std::ranges::count(kMetrics, metric) == 0 || std::ranges::any_of(requirements, reads_it) ||
         (metric == "rmse" && metric_columns.size() == kMetrics.size());
}

std::optional<std::int64_t> Results::worst_run() const {
  const auto found = std::ranges::find_if(
      worst_rows, [&](const RunRow& row) { return !std::isnan(row.numbers[metric_columns[0]]); });
  return found != worst_rows.end() ? std::optional(found->run) : std::nullopt;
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

std::string Results::describe(std::int64_t point, bool with_seeds) const {
  std::string text;
  for (std::size_t k = 0; k < grid.axes().size(); ++k) {
    const Axis& axis = grid.axes()[k];
    if (!with_seeds && std::ranges::count(settings->axes(), k) == 0) continue;
    text += (text.empty() ? "" : ", ") + (axis.is_variants() ? "" : short_name(axis.key) + " = ") +
            short_label(axis, grid.index(point, k));
  }
  return text;
}

void Results::add_row(std::string_view line) {
  splitter_.split(line);
  const std::vector<std::string_view>& cells = splitter_.cells();
  const double run = csv_number(cells.at(run_column_));
  if (!is_run(run)) return;
  RunRow row{static_cast<std::int64_t>(run), std::string(cells.at(status_column_)),
             std::vector<double>(header.size(), NAN)};
  for (const std::size_t c : read_columns_) row.numbers[c] = csv_number(cells.at(c));
  add_audit(row.run);
  if (!population.empty() && cells.at(analysis_column_) != population) {
    // The loops that find the margins are meant to fail, and the loops for the charts repeat
    // others.
    const std::string_view analysis = cells.at(analysis_column_);
    if (analysis != "margins" && analysis != "trajectory") add_failures(row);
    return;
  }
  if (first_rows.size() < kListedRuns) first_rows.push_back(splitter_.copied_cells());
  add(row);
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
    for (const std::size_t column : std::span(metric_columns).first(kMetrics.size())) {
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

void Results::add_failures(const RunRow& row) {
  for (std::size_t k = 0; k < failures.size() && row.run < draws; ++k) {
    const bool fails = requirements.empty() ? !row.ok() : row.numbers[margin_columns[k]] < 0;
    if (fails && failures[k].size() < kSampledFailures) failures[k].push_back(row);
  }
}

void Results::add(const RunRow& row) {
  ++finished;
  const auto badness = [&](const RunRow& own) {
    int unmet = 0;
    double least =
        requirements.empty() ? -own.numbers[metric_columns[0]] : own.numbers[margin_columns[0]];
    for (const std::size_t c : margin_columns) {
      if (own.numbers[c] < 0 && unmet++ == 0) least = own.numbers[c];
    }
    return std::tuple(own.ok(), -unmet, own.ok() && !std::isnan(least) ? least : -HUGE_VAL);
  };
  keep_lowest(worst_rows, kWorstRuns, row, badness);
  if (row.run < draws && sample.size() < kSampledRuns) sample.push_back(row);
  add_failures(row);
  std::vector<double> values(ranked_columns_.size());
  std::ranges::transform(ranked_columns_, values.begin(),
                         [&](std::size_t c) { return row.numbers[c]; });
  settings->add(row.run, row.ok(), values);
  PointScore& point = points[row.run / draws];
  point.unmet += std::get<1>(badness(row)) < 0 ? 1 : 0;
  if (!row.ok()) {
    ++failed;
    ++point.failed;
    ++statuses[row.status];
    return;
  }
  ++point.ok;
  for (auto& [c, distribution] : distributions) distribution.add(row.numbers[c]);
}

}  // namespace deepcgs::detail
