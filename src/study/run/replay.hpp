#pragma once

// Computes single runs again.

#include "src/study/results/provenance.hpp"
#include "src/study/run/cluster.hpp"
#include "src/study/run/worker.hpp"

namespace deepcgs::detail {

/// Returns the stored loop as a given run if the study lies in a verification's folder, and
/// otherwise nothing.
std::optional<GivenRuns> replay_of_verification(const StudyFile& study, std::int64_t run);

/// Returns a warning for each KEY=VALUE override of a drawn value, since a replayed loop keeps its
/// stored values.
Names overrides_of_draws(const StudyFile& study, const Names& overrides);

/// Computes one of the study's own runs on this thread, and returns the text of its trajectory
/// file.
std::string trajectory_of(std::int64_t run, const WorkerContext& context);

/// Returns a warning if the run that has just been written to `out` differs from the stored one, or
/// may differ. The text is empty if the run was reproduced, or if a changed study was replayed on
/// the CPU.
std::string replay_doubt(const StudyFile& study, std::int64_t run, const std::filesystem::path& out,
                         const Provenance& replayed);

}  // namespace deepcgs::detail
