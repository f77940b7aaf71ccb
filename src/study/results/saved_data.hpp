#pragma once

#include "src/study/config/study_file.hpp"

namespace deepcgs::detail {

/// Writes each distinct record of the study as a table in `folder`, along with records.csv, which
/// lists the records of each point. Noise that each run draws afresh is left out.
void save_data(const StudyFile& study, const std::filesystem::path& folder);

}  // namespace deepcgs::detail
