#pragma once

// What a report needs from a result folder. The summary is read once, as a stream.

#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <map>

#include "src/study/config/grid.hpp"
#include "src/study/config/requirements.hpp"
#include "src/study/report/distribution.hpp"
#include "src/study/report/settings.hpp"
#include "src/study/results/csv.hpp"

namespace deepcgs::detail {

inline constexpr std::array kMetrics = {"rmse", "input_energy", "max_error", "solve_seconds"};

struct RunRow {
  std::int64_t run;
  std::string status;
  std::vector<double> numbers;  ///< One for each column. Columns that no report reads are NaN.

  bool ok() const { return status == "ok"; }
};

struct PointScore {
  int ok = 0;
  int failed = 0;
  int unmet = 0;  ///< The number of runs that fail a requirement.
};

/// Adds an item to a list that is sorted by `key`, and keeps the lowest `size` items. Earlier items
/// win ties.
template <class Item, class Key>
void keep_lowest(std::vector<Item>& list, std::size_t size, const Item& item, const Key& key) {
  if (list.size() == size) {
    if (!(key(item) < key(list.back()))) return;
    list.pop_back();
  }
  list.insert(std::ranges::upper_bound(list, key(item), {}, key), item);
}

/// Totals of the fast steps and their audits, over the rows of the summary.
struct Audits {
  double steps = 0;
  double exact_steps = 0;
  std::int64_t runs = 0;  ///< The number of runs with an audited step.
  double error_sum = 0;
  double largest_error = 0;
  std::int64_t worst_run = 0;

  bool any_fast() const { return exact_steps < steps; }
};

class Results {
 public:
  /// Starts with no rows and no trajectories.
  explicit Results(std::filesystem::path result_folder);
  Results(const Results&) = delete;
  Results& operator=(const Results&) = delete;

  /// Adds one complete row of the summary.
  void add_row(std::string_view line);
  /// Adds all the rows of summary.csv. Throws InputError for a row that deepcgs could not have
  /// written.
  void read_rows();
  void find_trajectories();

  /// The index of that column, or the number of columns if there is none.
  std::size_t column(const std::string& name) const {
    return std::ranges::find(header, name) - header.begin();
  }
  /// A column's name, without the prefix of a drawn value.
  std::string drawn_name(std::size_t column) const;
  /// Whether the metric is the study's own, or is read by a requirement. The RMSE also counts if
  /// the study has no metrics of its own.
  bool is_judged(const std::string& metric) const;
  /// The worst of the runs that took any step.
  std::optional<std::int64_t> worst_run() const;
  /// Returns the value of a key in study.toml, or null.
  const Value* setting(const char* table, const char* key) const;
  /// Returns a swept key without its table, if that is unambiguous. Other columns are unchanged.
  std::string short_name(const std::string& column) const;
  /// The swept values of a point.
  std::string describe(std::int64_t point, bool with_seeds = true) const;
  std::string describe_setting(std::int64_t setting) const {
    return describe(settings->first_point(setting), false);
  }
  bool is_run(double number) const {
    return number >= 0 && number < static_cast<double>(grid.points() * draws);
  }

  std::filesystem::path folder;
  Value study;
  Grid grid;
  std::int64_t draws = 1;
  std::vector<std::string> header;
  std::vector<Requirement> requirements;
  std::vector<std::size_t> drawn_columns;
  std::vector<std::size_t> metric_columns;  ///< The columns of kMetrics, and then the study's own.
  std::vector<std::size_t> margin_columns;  ///< One for each requirement.
  /// In a verification, the counts, the sample and the distributions cover only the runs of this
  /// analysis. Set it before any row is added.
  std::string population;

  std::int64_t finished = 0;
  std::int64_t failed = 0;
  std::map<std::string, std::int64_t> statuses;  ///< The number of failed runs with each status.
  std::vector<Names> first_rows;
  /// The runs that ended early come first. The others are sorted by how many requirements they
  /// fail, and then by the margin of the first one that they fail, or of the study's first
  /// requirement if they fail none. Without requirements, they are sorted by RMSE.
  std::vector<RunRow> worst_rows;
  /// The first runs of the first point, and that point's first failures of each requirement.
  /// Without requirements there is one list of failures, which holds the runs that ended early.
  std::vector<RunRow> sample;
  std::vector<std::vector<RunRow>> failures;
  std::vector<PointScore> points;
  /// The distribution of each charted column, over the runs that are ok.
  std::map<std::size_t, Distribution> distributions;
  std::optional<Settings> settings;
  Audits audits;
  /// The runs that have a trajectory file, in increasing order.
  std::vector<std::int64_t> trajectories;

 private:
  void find_columns(const CsvReader& reader);
  void add_failures(const RunRow& row);
  void add(const RunRow& row);
  void add_audit(std::int64_t run);

  CsvSplitter splitter_;
  std::size_t run_column_ = 0;
  std::size_t status_column_ = 0;
  /// The columns of steps, exact_steps and audit_error. An older folder may lack the last two.
  std::array<std::size_t, 3> audit_columns_{};
  std::size_t analysis_column_ = 0;
  std::vector<std::size_t> read_columns_;
  std::vector<std::size_t> ranked_columns_;  ///< The columns of the ranking's metrics.
};

std::string short_label(const Axis& axis, std::size_t index);

struct NamedRun {
  std::int64_t run;
  std::string name;
};

std::string trajectory_section(const Results& results);
/// Draws the percentile bands of a verification's sample, widened to cover the `extremes`, with the
/// `worst` loops on top.
std::string verified_trajectories(const Results& results, const std::vector<std::int64_t>& extremes,
                                  const std::vector<NamedRun>& worst);
std::string distributions_section(const Results& results);
std::string drawn_values_section(const Results& results);
std::string worst_runs_section(const Results& results);
std::string accuracy_section(const Results& results);
std::string best_settings_section(const Results& results);
std::string axes_section(const Results& results);
std::string pareto_section(const Results& results);

/// Returns the grid's axes with their effects, the greatest effect first.
std::vector<std::pair<std::size_t, double>> ranked_axes(const Settings& settings);
void write_settings_tables(const Results& results);

/// The command that computes one run again, from the result folder.
std::string replay_command(const Results& results, std::int64_t run, bool exactly);

/// Writes report.html, with the body followed by the text of the study.
std::filesystem::path write_page(const Results& results, const std::string& body);

/// Writes report.html and the tables of settings, once the results have all their rows. The caller
/// holds the folder's lock.
std::filesystem::path write_report_file(Results& results);

/// Implements write_report() for the result folder of an ordinary study.
std::filesystem::path rewrite_study_report(const std::filesystem::path& folder);

}  // namespace deepcgs::detail
