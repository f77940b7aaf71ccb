#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "deepcgs/plant.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

struct StudyProgress {
  std::int64_t runs = 0;
  std::int64_t finished = 0;
  double fraction = 0;            ///< Of this call's work, counting runs under way.
  double seconds_remaining = -1;  ///< Negative until it can be estimated.
};

struct StudyOptions {
  std::filesystem::path out{};           ///< A new or empty folder, unless `resume` is set.
  std::vector<std::string> overrides{};  ///< Each as "dotted.key=value".
  BackendKind backend = BackendKind::automatic;
  int threads = 0;  ///< 0 takes one for each core.
  bool resume = false;
  /// Compute this run alone, and keep its trajectory.
  std::optional<std::int64_t> replay{};
  /// Plants of your own, by the name that plant.model gives them.
  std::map<std::string, Plant> plants{};
  /// Both are called on the caller's thread. If one throws, the study stops and can be resumed.
  std::function<void(const StudyProgress&)> on_progress{};
  std::function<void(const std::string&)> on_warning{};
};

struct StudyResult {
  std::int64_t runs = 0;
  std::int64_t failed = 0;    ///< Whose status is not "ok".
  std::int64_t computed = 0;  ///< By this call; the rest were resumed.
  std::filesystem::path summary;
  std::filesystem::path report;
};

/// Throws InputError before it writes anything, BackendError, or std::system_error for a full disk.
StudyResult run_study(const std::filesystem::path& file, const StudyOptions& options);

/// Extrapolated from the first steps of a few runs on the CPU.
struct StudyEstimate {
  std::int64_t runs = 0;
  int threads = 0;
  double seconds = 0;
  double memory_bytes = 0;  ///< With what the process holds already.
  double disk_bytes = 0;
};

/// Checks a study, and writes nothing.
StudyEstimate estimate_study(const std::filesystem::path& file, const StudyOptions& options);

/// Rebuilds report.html in a result folder, and returns its path.
std::filesystem::path write_report(const std::filesystem::path& folder);

}  // namespace deepcgs
