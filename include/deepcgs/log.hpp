#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "deepcgs/data.hpp"
#include "deepcgs/errors.hpp"

namespace deepcgs {

/// The order of the day and the month in a date such as 03/04/2026.
enum class DateOrder {
  /// The reader infers the order from the file.
  automatic,
  /// The day comes first, so 03/04 is 3 April.
  day_first,
  /// The month comes first, so 03/04 is 4 March.
  month_first,
};

/// The columns that read_log() reads, and how it reads them. Give a column by its name, in any case
/// and spacing, or by its number from 1, as in "3". If the names are numbers too, "'3'" means the
/// name and "#3" the number.
struct LogOptions {
  /// The input columns, in the order that they will have in Record::u.
  std::vector<std::string> inputs{};
  /// The output columns, in the order that they will have in Record::y.
  std::vector<std::string> outputs{};
  /// The columns of the external scheduling signals, for Record::signals.
  std::vector<std::string> signals{};
  /// An optional column of numbers or time stamps, which reveals gaps and uneven sampling. Without
  /// it, the rows are taken to be evenly spaced. Rows that run from the newest to the oldest are
  /// reversed.
  std::string time{};
  /// The decimal mark, '.' or ',', for a file in which a number such as 1,234 is ambiguous. With 0
  /// the reader infers the mark, and refuses the file if it cannot.
  char decimal = 0;
  /// The order of the day and the month. By default the reader infers it from the dates, or else
  /// from the intervals between them. If neither decides it, the time column is refused.
  DateOrder date_order = DateOrder::automatic;
  /// The sheet to read from an .xlsx workbook. The default is the first sheet that holds a table.
  std::string sheet{};
  /// The shift of the outputs. Give 1 for a file whose rows pair u(k) with y(k); see
  /// shift_outputs().
  int output_shift = 0;
  /// Further words and numbers that mean "missing", such as "Bad" or "-9999".
  std::vector<std::string> missing{};
  /// The sample time to which the rows are resampled, in seconds. Inputs and signals hold their
  /// last value, and outputs are interpolated. With 0, each row is one sample.
  double resample = 0;
  /// The longest gap between two rows that resampling bridges, in seconds. With 0, the limit is ten
  /// times the channel's usual interval.
  double max_gap = 0;
  /// The columns of the tag, the value and optionally the quality, in a historian's export with a
  /// row for each tag and time. The reader finds these columns itself if they have the usual names.
  /// In such a file, `inputs`, `outputs` and `signals` name tags.
  std::vector<std::string> tag_columns{};
  /// The words or codes that mark a good quality, if they are not the usual ones.
  std::vector<std::string> good_quality{};
};

/// The data of a file, ready for a Controller or for check_data().
struct Log {
  /// The data. A missing value or a gap in time ends one record and begins the next.
  std::vector<Record> records;
  /// The names of the input columns.
  std::vector<std::string> input_names;
  /// The names of the output columns.
  std::vector<std::string> output_names;
  /// A description of the file format that the reader detected.
  std::string format;
  /// The median interval in the time column, or 0 if there is no time column.
  double sample_time = 0;
  /// Messages that say which rows were skipped, and where the log was split. Show them to the user,
  /// because the library does not print them.
  std::vector<std::string> warnings;
};

/// Reads a text table, a workbook or a MATLAB file, and detects its encoding, separator and header.
/// docs/logs.md lists the formats. Throws InputError, with the file and the line, if the file is
/// unreadable or ambiguous.
Log read_log(const std::filesystem::path& path, const LogOptions& options);

}  // namespace deepcgs
