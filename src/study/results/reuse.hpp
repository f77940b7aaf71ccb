#pragma once

// Reuses the runs of an earlier result folder that are equivalent to runs of a study.

#include <unordered_map>

#include "src/study/results/provenance.hpp"
#include "src/study/results/result_rows.hpp"

namespace deepcgs::detail {

/// Returns the checksum of a result folder's study.toml, ignoring comments and line endings.
std::string study_checksum(const std::filesystem::path& folder);

class EarlierRuns {
 public:
  /// Throws InputError unless the folder holds the results of `deepcgs run`.
  EarlierRuns(std::filesystem::path folder, const StudyFile& study, const SummaryRows& rows);

  /// Copies the reusable runs that the folder lacks, and returns their number.
  std::int64_t copy_into(ResultFolder& folder) const;
  /// Returns a warning that says why some or all of the runs cannot be reused, or an empty string.
  std::string doubt() const;
  const std::optional<Provenance>& provenance() const { return provenance_; }
  /// Returns the text of a run's trajectory if the earlier folder kept it as its worst, and
  /// otherwise an empty string.
  std::string trajectory_of(std::int64_t run) const;

 private:
  /// Returns this study's runs that match the earlier run whose number is in `cell`.
  std::vector<std::int64_t> runs_of(std::string_view cell) const;
  std::string trajectory_in(const char* subfolder, std::int64_t earlier) const;
  void copy_costs(ResultFolder& folder) const;

  std::filesystem::path folder_;
  const StudyFile* study_;
  const SummaryRows* rows_;
  std::optional<Provenance> provenance_;
  std::int64_t draws_ = 1;
  /// Maps a point of the earlier study to the equivalent points of this one.
  std::unordered_multimap<std::int64_t, std::int64_t> points_;
  std::string difference_;
  Names corrected_;
};

}  // namespace deepcgs::detail
