#pragma once

#include <filesystem>

namespace deepcgs::detail {

/// Writes report.html from the folder's other files. The caller holds the folder's lock.
std::filesystem::path write_report_file(const std::filesystem::path& folder);

}  // namespace deepcgs::detail
