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
  /// are taken to be evenly spaced. Rows that run from the newest to the oldest are turned round.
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
  /// Further words and numbers that mean "missing", such as "Bad" or "-9999".
  std::vector<std::string> missing{};
  /// The seconds between the samples that are made from rows at other times. Inputs and signals
  /// hold their last value, and outputs are interpolated. With 0 the rows are the samples.
  double resample = 0;
  /// The most seconds between two rows that resampling bridges. 0 is ten of a channel's usual
  /// steps.
  double max_gap = 0;
  /// For a historian's export, with a row for each tag and time: the columns of the tag, the value
  /// and any quality. They are found unaided if they have the usual names. `inputs`, `outputs` and
  /// `signals` then name tags.
  std::vector<std::string> tag_columns{};
  /// The words or codes of a good quality, if they are not the usual ones.
  std::vector<std::string> good_quality{};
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
