#pragma once

#include "src/report/results.hpp"

namespace deepcgs::detail {

/// Writes report.html, once the results have all their rows. The caller holds the folder's lock.
std::filesystem::path write_report_file(Results results);

}  // namespace deepcgs::detail
