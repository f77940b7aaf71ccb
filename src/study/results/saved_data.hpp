#pragma once

#include "src/study/config/study_file.hpp"

namespace deepcgs::detail {

/// Writes each distinct record of the study as a table in that folder, and records.csv, which says
/// what each point uses. Noise that each run draws afresh is left out.
void save_data(const StudyFile& study, const std::filesystem::path& folder);

}  // namespace deepcgs::detail
