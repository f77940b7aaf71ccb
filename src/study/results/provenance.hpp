#pragma once

// provenance.toml, which says where the runs of a result folder were computed. It is kept out of
// study.toml, since the same study may run on any back end.

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "deepcgs/settings.hpp"

namespace deepcgs::detail {

inline constexpr const char* kProvenanceName = "provenance.toml";
inline constexpr int kProvenanceVersion = 1;
/// This number rises with each release that corrects the results of studies. corrections.cpp lists
/// the corrections.
inline constexpr int kCorrections = 1;

struct Provenance {
  /// The back end that was chosen, which `automatic` keeps when the study is resumed or replayed.
  BackendKind backend = BackendKind::cpu;
  std::string reason{};
  /// Each processor on which rank 0 has worked on the study.
  std::vector<std::string> hardware{};
  /// The kCorrections of the oldest release that computed a run in this folder.
  int corrections = kCorrections;
  /// The checksum of study.toml at the first run. It is empty in folders of older releases.
  std::string study_checksum{};
};

/// Returns nothing if the folder has no such file. Throws InputError if the file cannot be read.
std::optional<Provenance> read_provenance(const std::filesystem::path& folder);
void write_provenance(const std::filesystem::path& folder, const Provenance& provenance);

}  // namespace deepcgs::detail
