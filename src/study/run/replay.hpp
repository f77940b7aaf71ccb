#pragma once

// Single runs that are computed again.

#include "src/study/results/provenance.hpp"
#include "src/study/run/cluster.hpp"
#include "src/study/run/worker.hpp"

namespace deepcgs::detail {

/// That run alone, if the study is the one that is stored with a verification.
std::optional<GivenRuns> replay_of_verification(const StudyFile& study, std::int64_t run);

/// A line for each KEY=VALUE override of what such a run has stored.
Names overrides_of_draws(const StudyFile& study, const Names& overrides);

/// Computes one of the study's own runs on this thread, and returns the file of its trajectory.
std::string trajectory_of(std::int64_t run, const WorkerContext& context);

/// Says why the run that has just been written to `out` is not the one that was stored, or may not
/// be. It is empty if the run was reproduced, and if the study was changed for the replay.
std::string replay_doubt(const StudyFile& study, std::int64_t run, const std::filesystem::path& out,
                         const Provenance& replayed);

}  // namespace deepcgs::detail
