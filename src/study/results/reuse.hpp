#pragma once

// Takes over the runs of an earlier result folder that mean the same as runs of a study.

#include <unordered_map>

#include "src/study/results/provenance.hpp"
#include "src/study/results/result_rows.hpp"

namespace deepcgs::detail {

/// Of a result folder's study.toml, whatever its comments and line ends.
std::string study_checksum(const std::filesystem::path& folder);

class EarlierRuns {
 public:
  /// Throws InputError unless the folder holds the results of `deepcgs run`.
  EarlierRuns(std::filesystem::path folder, const StudyFile& study, const SummaryRows& rows);

  /// Adds those that the folder lacks, and returns their number.
  std::int64_t copy_into(ResultFolder& folder) const;
  /// Says why no run could be taken, or why some were not. It is empty if nothing is amiss.
  std::string doubt() const;
  const std::optional<Provenance>& provenance() const { return provenance_; }
  /// The file of the trajectory that the earlier folder has for a run of the study, or nothing.
  std::string trajectory_of(std::int64_t run) const;

 private:
  /// The study's runs that an earlier one stands for, from its cell in a file.
  std::vector<std::int64_t> runs_of(std::string_view cell) const;
  std::string trajectory_in(const char* subfolder, std::int64_t earlier) const;
  void copy_costs(ResultFolder& folder) const;

  std::filesystem::path folder_;
  const StudyFile* study_;
  const SummaryRows* rows_;
  std::optional<Provenance> provenance_;
  std::int64_t draws_ = 1;
  /// From a point of the earlier study to those of this one.
  std::unordered_multimap<std::int64_t, std::int64_t> points_;
  std::string difference_;
  Names corrected_;
};

}  // namespace deepcgs::detail
