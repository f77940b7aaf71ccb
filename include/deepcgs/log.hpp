#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "deepcgs/data.hpp"
#include "deepcgs/errors.hpp"

namespace deepcgs {

/// What comes first in a date such as 03/04/2026.
enum class DateOrder { automatic, day_first, month_first };

/// Which columns of a file to read. A column is given by its name, in any case and spacing, or by
/// its number from 1, as in "3". Where names are numbers too, "'3'" is the name and "#3" the
/// number.
struct LogOptions {
  /// In the order in which they become the columns of Record::u and Record::y.
  std::vector<std::string> inputs{};
  std::vector<std::string> outputs{};
  /// External scheduling signals, for Record::signals.
  std::vector<std::string> signals{};
  /// Optional. Numbers or time stamps, which reveal gaps and uneven sampling. Without it, the rows
  /// are taken to be evenly spaced.
  std::string time{};
  /// '.' or ',', for a file in which a number such as 1,234 could be read in two ways. With 0 the
  /// reader works it out, and refuses to guess where it cannot.
  char decimal = 0;
  /// By default the dates themselves settle it, or else the steps between them. Where neither does,
  /// the time column is refused.
  DateOrder date_order = DateOrder::automatic;
  /// Of an .xlsx workbook. By default it is the first that holds a table.
  std::string sheet{};
  /// 1 for a file whose rows hold u(k) with y(k); see shift_outputs().
  int output_shift = 0;
};

/// A file's data, ready for a Controller or for check_data().
struct Log {
  /// A missing value or a gap in time ends one record and begins the next.
  std::vector<Record> records;
  /// The names of the columns that were picked.
  std::vector<std::string> input_names;
  std::vector<std::string> output_names;
  /// What the file was taken to be, in words.
  std::string format;
  /// The median step of the time column, or 0 without one.
  double sample_time = 0;
  /// What was skipped or split, and where. Show them: the library prints nothing itself.
  std::vector<std::string> warnings;
};

/// Reads a text table, a workbook or a MATLAB file, and works out its encoding, separator and
/// header; docs/logs.md lists the forms. Throws InputError, with the file and the line, for one
/// that cannot be read or could be read in two ways.
Log read_log(const std::filesystem::path& path, const LogOptions& options);

}  // namespace deepcgs
