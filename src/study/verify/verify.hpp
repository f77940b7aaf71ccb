#pragma once

// A verification is one study whose runs are given by its analyses, and so has a study's threads,
// ranks, GPU and journal.

#include "src/study/run/cluster.hpp"

namespace deepcgs::detail {

inline constexpr int kVerdictVersion = 1;

/// Paths in the document are relative to `folder`. Ranks other than 0 return a result that passes.
VerifyResult verify(Value document, const std::filesystem::path& folder,
                    const StudyOptions& options, const Launch& launch);

/// Writes report.html from the files of a finished verification. It takes the folder's lock.
std::filesystem::path write_verdict_report(const std::filesystem::path& folder);

/// The requirements and the margins of a finished verification, as lines for a terminal.
std::string verdict_text(const std::filesystem::path& folder);

}  // namespace deepcgs::detail
