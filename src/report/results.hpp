#pragma once

// What a report needs from a result folder. The summary is streamed, however long it is.

#include <array>
#include <cmath>
#include <filesystem>
#include <functional>

#include "src/study/csv.hpp"
#include "src/study/grid.hpp"

namespace deepcgs::detail {

inline constexpr std::array kMetrics = {"rmse", "input_energy", "max_error", "solve_seconds"};
inline constexpr std::size_t kListedRuns = 64;

struct RunRow {
  std::int64_t run;
  std::string status;
  std::array<double, kMetrics.size()> metrics;
  std::vector<std::string> cells;  ///< Of the first rows only.

  bool ok() const { return status == "ok"; }
  double rmse() const { return metrics[0]; }
};

struct PointScore {
  double rmse_sum = 0;
  int ok = 0;
  int failed = 0;

  /// The mean; infinite if a run failed, and NaN if none has finished.
  double rmse() const { return failed > 0 ? HUGE_VAL : ok > 0 ? rmse_sum / ok : NAN; }
};

struct Spread {
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  double sum = 0;
};

class Results {
 public:
  explicit Results(std::filesystem::path result_folder);

  void each_run(const std::function<void(const RunRow&)>& visit) const;
  /// A key of study.toml, or null.
  const Value* setting(const char* table, const char* key) const;
  /// The swept values of a point.
  std::string describe(std::int64_t point) const;

  std::filesystem::path folder;
  Value study;
  Grid grid;
  std::int64_t draws = 1;
  std::vector<std::string> header;
  std::int64_t finished = 0;
  std::int64_t failed = 0;
  std::vector<RunRow> first_rows;
  std::vector<RunRow> worst_rows;  ///< Failures first, and then by RMSE.
  std::vector<PointScore> points;
  std::array<Spread, kMetrics.size()> spreads;  ///< Over the runs that are ok.
  std::vector<std::int64_t> trajectories;       ///< Ascending.

 private:
  void add(const RunRow& row);
};

std::string trajectory_section(const Results& results);
std::string statistics_section(const Results& results);
std::string sweep_section(const Results& results);

/// Wilson's 95% interval for a rate.
std::array<double, 2> wilson_interval(double failures, double trials);

}  // namespace deepcgs::detail
