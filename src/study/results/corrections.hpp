#pragma once

// Which corrections bear on runs that an earlier release computed.

#include "src/study/config/study_file.hpp"
#include "src/study/results/provenance.hpp"

namespace deepcgs::detail {

/// What a point of that grid uses of the features whose results have been corrected.
Names corrected_features(const Grid& grid, const Setup& setup);

/// One warning if this release could give other results for runs of that provenance, and else none.
Names doubts_of_stored_runs(const StudyFile& study, const std::optional<Provenance>& stored);

}  // namespace deepcgs::detail
