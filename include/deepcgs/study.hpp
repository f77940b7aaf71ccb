#pragma once

// Sweeps and Monte Carlo studies of closed loops, described by a TOML file. docs/studies.md lists
// the file's keys and the results' columns.

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "deepcgs/law.hpp"
#include "deepcgs/plant.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

class Controller;

/// The progress of a study, which is reported about ten times a second and once at the end.
struct StudyProgress {
  /// The number of runs in the study.
  std::int64_t runs = 0;
  /// The number of runs that are on disk, including resumed ones.
  std::int64_t finished = 0;
  /// The fraction of this call's work that is done, from 0 to 1. It includes the finished part of
  /// the runs in progress.
  double fraction = 0;
  /// The estimated time to the end, in seconds. It is negative until there is an estimate.
  double seconds_remaining = -1;
};

/// The options for running a study. Most correspond to flags of `deepcgs run`.
struct StudyOptions {
  /// The folder for the results, which must be new or empty unless `resume` is set. Results are
  /// never overwritten.
  std::filesystem::path out{};
  /// Changes to the study file, each written as "dotted.key=value" with a TOML value or a bare
  /// word. They are applied in order, and stored with the results.
  std::vector<std::string> overrides{};
  /// The processor to use. When a study is resumed or replayed, `automatic` keeps the back end on
  /// which the study first ran.
  BackendKind backend = BackendKind::automatic;
  /// The number of CPU threads that share the runs. With 0 there is one for each core.
  int threads = 0;
  /// Whether to compute only the runs that `out` lacks. The study and the files that it reads must
  /// be equivalent to those of the first call. The folder may come from an earlier release, and
  /// then gains any new columns.
  bool resume = false;
  /// The number of a single run to compute, with its trajectory. Runs are numbered from 0. If the
  /// study file lies in a result folder, a warning reports any difference from the run that is
  /// stored there.
  std::optional<std::int64_t> replay{};
  /// Plants of your own, by the name that plant.model gives them. Several threads may step the same
  /// plant at once, each with its own arrays.
  std::map<std::string, Plant> plants{};
  /// An optional function that receives the progress, on the caller's thread. If it throws, the
  /// study stops with that exception, and can be resumed.
  std::function<void(const StudyProgress&)> on_progress{};
  /// An optional function that receives each warning once, on the caller's thread. If it throws,
  /// the study stops with that exception, and can be resumed.
  std::function<void(const std::string&)> on_warning{};
  /// An optional controller to test in place of the study's `controller.file`. It is saved with the
  /// results, and must not change during the call.
  const Controller* controller = nullptr;
  /// Control laws of your own, by the name that controller.method gives them. They run on the CPU.
  std::map<std::string, LawMaker> laws{};
  /// An optional earlier result folder, for run_study(). Runs in it that are equivalent to runs of
  /// this study are copied instead of computed. A change to the function of a plant or a law is not
  /// detected.
  std::filesystem::path reuse{};
};

/// The counts and the file paths of a finished study. The metrics are in the files.
struct StudyResult {
  /// The number of runs, each of which is a row of the summary.
  std::int64_t runs = 0;
  /// The number of runs whose status is not "ok". A run that fails does not stop the study.
  std::int64_t failed = 0;
  /// The number of runs that this call computed. The others were resumed or reused.
  std::int64_t computed = 0;
  /// The path of summary.csv.
  std::filesystem::path summary;
  /// The path of report.html.
  std::filesystem::path report;
};

/// Runs the study in a TOML file, and returns when its report is written. Each run is written to
/// disk as it finishes, so finished runs survive if the process dies.
///
/// Throws InputError for bad input, before anything is written. Throws BackendError if the back end
/// fails, and std::system_error if the disk is full.
StudyResult run_study(const std::filesystem::path& file, const StudyOptions& options);

/// The estimated cost of a study. It is extrapolated from the first steps of a few runs on the CPU,
/// so it is rough if the cost of a step changes along a run or across a sweep.
struct StudyEstimate {
  /// The number of runs in the study.
  std::int64_t runs = 0;
  /// The number of threads that would share the runs.
  int threads = 0;
  /// The wall-clock time on that many threads, in seconds.
  double seconds = 0;
  /// The peak memory in bytes, including what the process already holds.
  double memory_bytes = 0;
  /// The largest size of the result folder, in bytes.
  double disk_bytes = 0;
};

/// Checks a study and estimates its cost. The call writes nothing, and ignores StudyOptions::out.
StudyEstimate estimate_study(const std::filesystem::path& file, const StudyOptions& options);

/// The result of tune(). Each score is a mean of the study's `tune.objective`, and is infinite if
/// every run failed.
struct TuneResult {
  /// The best value of each tuned key. A key is left out if it keeps its original value and that
  /// value is not a single number.
  std::map<std::string, double> best{};
  /// The number of settings that the search tried.
  int tries = 0;
  /// Whether the best setting keeps the limits of the search. If no setting kept them, the best is
  /// the one that came nearest.
  bool within_limits = false;
  /// The score of the best setting, on the random draws of the search.
  double score = 0;
  /// The score of the study's original setting, on the random draws of the search.
  double start_score = 0;
  /// The score of the best setting on fresh draws, which is the score to expect from it.
  double fresh_score = 0;
  /// The score of the study's original setting on fresh draws.
  double fresh_start_score = 0;
  /// The path of best.toml, which is the study with the best setting.
  std::filesystem::path best_study{};
  /// The path of report.html.
  std::filesystem::path report{};
};

/// Searches the ranges in the study's [tune] table for the best setting; see docs/guides/tune.md.
/// It resumes and throws in the same way as run_study(), but does not accept `replay`.
TuneResult tune(const std::filesystem::path& file, const StudyOptions& options);

/// The result of verify(). The detailed figures are in verdict.json.
struct VerifyResult {
  /// Whether every requirement is met.
  bool passed = false;
  /// The number of closed loops that the analyses took, including resumed ones.
  std::int64_t runs = 0;
  /// The path of verdict.json.
  std::filesystem::path verdict{};
  /// The path of report.html.
  std::filesystem::path report{};
};

/// Finds how often the study's requirements fail, what causes the failures, and the worst case; see
/// docs/verify.md. It resumes and throws in the same way as run_study(). It does not accept
/// `replay`, so use run_study() to replay one of its loops.
VerifyResult verify(const std::filesystem::path& file, const StudyOptions& options);

/// Rebuilds report.html in a result folder, finished or not, and returns its path. Throws
/// InputError if the folder holds no results, or another process is writing it.
std::filesystem::path write_report(const std::filesystem::path& folder);

}  // namespace deepcgs
