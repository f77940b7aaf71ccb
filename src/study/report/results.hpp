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
  std::vector<double> numbers;  ///< By column. Those that no report reads are NaN.

  bool ok() const { return status == "ok"; }
};

struct PointScore {
  int ok = 0;
  int failed = 0;
  int unmet = 0;  ///< The runs that fail a requirement.
};

/// Adds an item to a list of at most `size`, which is in order of `key`. Earlier items win ties.
template <class Item, class Key>
void keep_lowest(std::vector<Item>& list, std::size_t size, const Item& item, const Key& key) {
  if (list.size() == size) {
    if (!(key(item) < key(list.back()))) return;
    list.pop_back();
  }
  list.insert(std::ranges::upper_bound(list, key(item), {}, key), item);
}

/// What the rows say of the steps that were fast.
struct Audits {
  double steps = 0;
  double exact_steps = 0;
  std::int64_t runs = 0;  ///< With an audited step.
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

  /// Takes a whole row of the summary.
  void add_row(std::string_view line);
  /// Adds all those of summary.csv. Throws InputError for one that is not as deepcgs writes them.
  void read_rows();
  void find_trajectories();

  /// The index of that column, or the number of columns if there is none.
  std::size_t column(const std::string& name) const {
    return std::ranges::find(header, name) - header.begin();
  }
  /// A column's name, without the prefix of a drawn value.
  std::string drawn_name(std::size_t column) const;
  /// Whether that metric is the study's own or is read by a requirement. If none is, the RMSE is.
  bool is_judged(const std::string& metric) const;
  /// The worst of the runs that took any step.
  std::optional<std::int64_t> worst_run() const;
  /// A key of study.toml, or null.
  const Value* setting(const char* table, const char* key) const;
  /// A swept key without its table, where that leaves no doubt. Other columns stay as they are.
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
  std::vector<std::size_t> metric_columns;  ///< The study's own follow kMetrics.
  std::vector<std::size_t> margin_columns;  ///< By requirement.
  /// For a verification: the analysis whose runs the counts, the sample and the distributions
  /// cover. Set it before any row is added.
  std::string population;

  std::int64_t finished = 0;
  std::int64_t failed = 0;
  std::map<std::string, std::int64_t> statuses;  ///< Of the runs that failed.
  std::vector<Names> first_rows;
  /// Those that ended early come first. The rest go by how many requirements they fail, and then by
  /// the margin of the first of those, or of the very first. Without any, they go by RMSE.
  std::vector<RunRow> worst_rows;
  /// The first runs of the first point, and its first failures of each requirement. Without
  /// requirements there is one list of failures, with the runs that ended early.
  std::vector<RunRow> sample;
  std::vector<std::vector<RunRow>> failures;
  std::vector<PointScore> points;
  std::map<std::size_t, Distribution> distributions;  ///< By column, over the runs that are ok.
  std::optional<Settings> settings;
  Audits audits;
  std::vector<std::int64_t> trajectories;  ///< Ascending.

 private:
  void find_columns(const CsvReader& reader);
  void add_failures(const RunRow& row);
  void add(const RunRow& row);
  void add_audit(std::int64_t run);

  CsvSplitter splitter_;
  std::size_t run_column_ = 0;
  std::size_t status_column_ = 0;
  /// Of steps, exact_steps and audit_error. A folder from before fast loops lacks the last two.
  std::array<std::size_t, 3> audit_columns_{};
  std::size_t analysis_column_ = 0;
  std::vector<std::size_t> read_columns_;
  std::vector<std::size_t> ranked_columns_;  ///< Those of the ranking's metrics.
};

std::string short_label(const Axis& axis, std::size_t index);

struct NamedRun {
  std::int64_t run;
  std::string name;
};

std::string trajectory_section(const Results& results);
/// Bands of a verification's sample, which reach out to the `extremes`, under its `worst` loops.
std::string verified_trajectories(const Results& results, const std::vector<std::int64_t>& extremes,
                                  const std::vector<NamedRun>& worst);
std::string distributions_section(const Results& results);
std::string drawn_values_section(const Results& results);
std::string worst_runs_section(const Results& results);
std::string accuracy_section(const Results& results);
std::string best_settings_section(const Results& results);
std::string axes_section(const Results& results);
std::string pareto_section(const Results& results);

/// The grid's axes with their effects, from the greatest.
std::vector<std::pair<std::size_t, double>> ranked_axes(const Settings& settings);
void write_settings_tables(const Results& results);

/// The command that computes one run again, from the result folder.
std::string replay_command(const Results& results, std::int64_t run, bool exactly);

/// Writes report.html with that body, and the study after it.
std::filesystem::path write_page(const Results& results, const std::string& body);

/// Writes report.html and the tables of settings, once the results have all their rows. The caller
/// holds the folder's lock.
std::filesystem::path write_report_file(Results& results);

/// write_report(), for a folder of runs.
std::filesystem::path rewrite_study_report(const std::filesystem::path& folder);

}  // namespace deepcgs::detail
