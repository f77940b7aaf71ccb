#pragma once

// Checks a replayed run against the result folder that its study came from.

#include "src/study/config/study_file.hpp"
#include "src/study/results/provenance.hpp"

namespace deepcgs::detail {

/// Says why the run that has just been written to `out` is not the one that was stored, or may not
/// be. It is empty if the run was reproduced, and if the study was changed for the replay.
std::string replay_doubt(const StudyFile& study, std::int64_t run, const std::filesystem::path& out,
                         const Provenance& replayed);

}  // namespace deepcgs::detail
