#pragma once

// A user's own draws: a table with a named column for each drawn value, and a row for each run.

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

struct DrawFile {
  /// Throws InputError, with the line of a value that is missing or is no number.
  explicit DrawFile(std::filesystem::path file);

  std::filesystem::path path;
  Names names;
  Eigen::MatrixXd values;
  Names warnings;
};

}  // namespace deepcgs::detail
