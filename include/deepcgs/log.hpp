#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "deepcgs/data.hpp"
#include "deepcgs/errors.hpp"

namespace deepcgs {

/// A column is given by its name, in any case and spacing, or by its number from 1.
struct LogOptions {
  std::vector<std::string> inputs{};
  std::vector<std::string> outputs{};
  std::vector<std::string> signals{};  ///< External scheduling signals.
  std::string time{};                  ///< Optional; reveals gaps and uneven sampling.
  char decimal = 0;                    ///< '.' or ',' for a file in which it is ambiguous.
};

struct Log {
  /// A missing value or a gap in time ends one record and begins the next.
  std::vector<Record> records;
  std::vector<std::string> input_names;
  std::vector<std::string> output_names;
  std::string format;      ///< What the file was taken to be.
  double sample_time = 0;  ///< The median, if there is a time column.
  std::vector<std::string> warnings;
};

/// Reads a text table or a MATLAB file; docs/logs.md lists the forms. Throws InputError.
Log read_log(const std::filesystem::path& path, const LogOptions& options);

}  // namespace deepcgs
