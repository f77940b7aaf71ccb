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

/// Reported about ten times a second, and once at the end.
struct StudyProgress {
  /// The runs of the study, and those that are on disk, resumed ones included.
  std::int64_t runs = 0;
  std::int64_t finished = 0;
  /// From 0 to 1, of this call's work. Runs under way count by the share of them that is done.
  double fraction = 0;
  /// Negative until it can be estimated.
  double seconds_remaining = -1;
};

/// What the flags of `deepcgs run` set.
struct StudyOptions {
  /// Where the results go: a new or empty folder, unless `resume` is set. Results are never
  /// overwritten.
  std::filesystem::path out{};
  /// Changes to the file, each as "dotted.key=value", with a TOML value or a bare word. They are
  /// applied in order, and stored with the results.
  std::vector<std::string> overrides{};
  /// Where to compute. The CPU threads share the runs; 0 takes one for each core. When a study
  /// is resumed or replayed, `automatic` keeps the back end that it ran on.
  BackendKind backend = BackendKind::automatic;
  int threads = 0;
  /// Compute only the runs that `out` lacks. The study, and the files that it reads, must mean what
  /// they did. The folder may come from an earlier release, and then gains any new columns.
  bool resume = false;
  /// Compute this run alone, and keep its trajectory. Runs count from 0. If the study file lies in
  /// a result folder, a warning tells of any difference from the run that is stored there.
  std::optional<std::int64_t> replay{};
  /// Plants of your own, by the name that plant.model gives them. Several threads may step one at
  /// the same time, each with arrays of its own.
  std::map<std::string, Plant> plants{};
  /// Both are optional, and are called on the caller's thread. If one throws, the study stops with
  /// that exception, and can be resumed. Each warning comes once.
  std::function<void(const StudyProgress&)> on_progress{};
  std::function<void(const std::string&)> on_warning{};
  /// Optional: the controller to test, in place of the study's `controller.file`. It is saved with
  /// the results, and must not change during the call.
  const Controller* controller = nullptr;
  /// Control laws of your own, by the name that controller.method gives them. They run on the CPU.
  std::map<std::string, LawMaker> laws{};
  /// Optional, for run_study(): an earlier result folder. Its runs that mean the same as runs of
  /// this study are copied, and not computed. A change to a plant's or a law's function goes
  /// unseen.
  std::filesystem::path reuse{};
};

/// The figures themselves are in the files.
struct StudyResult {
  /// The rows of the summary.
  std::int64_t runs = 0;
  /// Those whose status is not "ok". A run that fails does not stop the study.
  std::int64_t failed = 0;
  /// Those computed by this call; the rest were resumed or reused.
  std::int64_t computed = 0;
  /// The paths of summary.csv and report.html.
  std::filesystem::path summary;
  std::filesystem::path report;
};

/// Runs a study file, and returns when its report is written. Each run reaches the disk as it
/// finishes, so nothing that was done is lost if the process dies.
///
/// Throws InputError before it writes anything, BackendError, or std::system_error for a full disk.
StudyResult run_study(const std::filesystem::path& file, const StudyOptions& options);

/// Extrapolated from the first steps of a few runs on the CPU, so it is rough where the cost of a
/// step changes along a run or across a sweep.
struct StudyEstimate {
  std::int64_t runs = 0;
  /// The threads that would share them, and the wall-clock time on that many.
  int threads = 0;
  double seconds = 0;
  /// At the peak, with what the process holds already.
  double memory_bytes = 0;
  /// Of the result folder, at its largest.
  double disk_bytes = 0;
};

/// Checks a study and estimates its cost. It writes nothing, and
/// ignores StudyOptions::out.
StudyEstimate estimate_study(const std::filesystem::path& file, const StudyOptions& options);

/// Scores are means of the study's `tune.objective`, and infinite where every run failed.
struct TuneResult {
  /// The best value of each tuned key. It lacks one that stays as it was and is no single number.
  std::map<std::string, double> best{};
  int tries = 0;
  /// False if no setting kept the limits. The best is then the one that came nearest.
  bool within_limits = false;
  /// Of the best setting and of the study's own, on the draws of the search.
  double score = 0;
  double start_score = 0;
  /// The same on fresh draws, which is what to expect of them.
  double fresh_score = 0;
  double fresh_start_score = 0;
  /// The paths of best.toml and report.html.
  std::filesystem::path best_study{};
  std::filesystem::path report{};
};

/// Searches the ranges of the study's [tune] table; see docs/guides/tune.md. It resumes and throws as
/// run_study() does, but takes no `replay`.
TuneResult tune(const std::filesystem::path& file, const StudyOptions& options);

/// The figures themselves are in verdict.json.
struct VerifyResult {
  /// Whether every requirement is met.
  bool passed = false;
  /// The closed loops that the analyses took, resumed ones included.
  std::int64_t runs = 0;
  /// The paths of verdict.json and report.html.
  std::filesystem::path verdict{};
  std::filesystem::path report{};
};

/// Finds how often the study's requirements fail, why, and at worst; see docs/verify.md. It resumes
/// and throws as run_study() does. It takes no `replay`: run_study() replays its loops.
VerifyResult verify(const std::filesystem::path& file, const StudyOptions& options);

/// Rebuilds report.html in a result folder, finished or not, and returns its path. Throws
/// InputError if the folder holds no results, or another process is writing it.
std::filesystem::path write_report(const std::filesystem::path& folder);

}  // namespace deepcgs
