#pragma once

// The parts of `deepcgs bench`. Its record is one JSON object, which docs/benchmark.md describes.

#include <filesystem>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "src/backend/backend.hpp"

namespace deepcgs::detail {

using BenchJson = nlohmann::ordered_json;

inline constexpr int kBenchFormatVersion = 1;

/// The rates of the repeats of one case.
struct Samples {
  std::vector<double> values;

  double median() const;
  /// The range of the values, as a fraction of their median.
  double spread() const;
};

/// Puts the median under `key`, and the rest under "spread" and "samples" with that prefix.
void add_rate(BenchJson& row, const std::string& key, const std::string& prefix,
              const Samples& samples);

/// The processors that a benchmark compares, and its number of repeats.
struct BenchRig {
  /// A CPU back end has one thread here, and serves the first of `threads` workers.
  Backend& tested;
  int threads;
  int repeats;

  bool on_gpu() const { return tested.kind() == BackendKind::cuda; }
};

// Each of these functions returns one row of the record. If the answers are wrong, the row gives
// the cause under "fault".

BenchJson ceiling_row(const BenchRig& rig, Ceiling kind);
/// Cold solves and warm steps of the ship, with the time of each phase.
BenchJson solver_row(const BenchRig& rig, int columns, const std::string& form, int batch,
                     int steps);
/// Ships that switch regions at different times. `kind` is "exact", "single", "fast" or
/// "condensed".
BenchJson loop_row(const BenchRig& rig, const std::string& kind, int columns, int batch,
                   int exact_steps);
/// Small QPs. `kind` is "own", "shared", "again" or "bounds". A batch that is too large is reduced.
BenchJson qp_row(const BenchRig& rig, const std::string& kind, int variables, int batch);
/// Whole runs of a user's study, as `deepcgs run` does them, but without the report.
BenchJson study_row(const BenchRig& rig, const std::filesystem::path& file,
                    const std::vector<std::string>& overrides);

/// The ship's first steps with their optima, so that another solver can be timed on them.
BenchJson cold_steps_problem(int columns);

/// Reads a record of this or an earlier release. Throws InputError, naming the file.
BenchJson read_bench_record(const std::filesystem::path& file);
/// A row for each case that both records have.
BenchJson compare_records(const BenchJson& earlier, const BenchJson& now);

/// One of the record's tables as text, which the terminal and the report both show.
struct BenchTable {
  std::string title;
  std::string caption;
  std::vector<std::string> header;
  std::vector<std::vector<std::string>> rows;
};
/// `key` is "ceilings", "results", "loops", "qps" or "comparison".
BenchTable bench_table(const BenchJson& record, const std::string& key);
std::string bench_report(const BenchJson& record);

/// The name that identifies a row within its record, such as "fast loops, n_g 891, batch 64".
std::string case_name(const BenchJson& row);

}  // namespace deepcgs::detail
