#pragma once

// A search runs in rounds. Each is an ordinary study in a folder of its own, with a variant for
// each setting, and so has a study's threads, ranks, GPU and journal. Its scores are computed
// from each run's metrics as they arrive.

#include "src/study/run/cluster.hpp"
#include "src/study/tune/tries.hpp"

namespace deepcgs::detail {

/// Paths in the document are relative to `folder`. Ranks other than 0 return an empty result.
TuneResult tune(Value document, const std::filesystem::path& folder, const StudyOptions& options,
                const Launch& launch);

/// `fresh` has the scores of finalists(), or is empty. The caller holds the folder's lock.
std::filesystem::path write_tune_report(const std::filesystem::path& folder, const TunePlan& plan,
                                        const std::vector<Try>& tries,
                                        const std::vector<Score>& fresh);

}  // namespace deepcgs::detail
