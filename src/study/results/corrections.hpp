#pragma once

// Finds which corrections of results affect the runs that an earlier release computed.

#include "src/study/config/study_file.hpp"
#include "src/study/results/provenance.hpp"

namespace deepcgs::detail {

/// Returns the features that a point of the grid uses, and whose results have been corrected.
Names corrected_features(const Grid& grid, const Setup& setup);

/// Returns one warning if this release could give other results than the stored runs, and otherwise
/// none.
Names doubts_of_stored_runs(const StudyFile& study, const std::optional<Provenance>& stored);

}  // namespace deepcgs::detail
