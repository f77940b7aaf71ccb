#pragma once

// The columns of a file, before any is chosen.

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "deepcgs/log.hpp"

namespace deepcgs::detail {

using ColumnIndices = std::vector<std::size_t>;

inline constexpr std::size_t kMaxLogBytes = std::size_t{2} << 30;
inline constexpr std::size_t kMaxLogCells = 250'000'000;
inline constexpr std::size_t kMaxLogColumns = 10'000;

/// What a column holds, if not plain numbers. Its values are then seconds.
enum class Stamps { none, durations, clocks, dates };

struct Column {
  /// The column's name in each line that could be a header, the likeliest first.
  std::vector<std::string> names;
  /// Further names, which are tried only if no column's `names` match. They are the names of the
  /// column's MATLAB matrix, followed by the label of its signal.
  std::vector<std::string> aliases;
  std::vector<double> values;  ///< A missing value is NaN.
  /// The reason why the column cannot be used, and a warning about it. Neither is reported unless
  /// the column is chosen.
  std::string fault;
  std::string doubt;
  Stamps stamps = Stamps::none;
  /// If a column of dates and one of times of day have been joined, the index of the other column.
  int partner = -1;
  /// In a table that was made from the chosen channels, the names by which the options chose this
  /// column.
  std::vector<std::string> requests{};
  int own_time = -1;  ///< The index of this column's time column, if each channel has its own.
  /// `words` lists the distinct cells that are neither numbers nor time stamps. `word_indices`
  /// gives each row's index into `words`, or −1 if the row has no word. It ends at the last row
  /// that has a word.
  std::vector<std::string> words{};
  std::vector<int> word_indices{};
  /// The message for an ambiguous decimal mark, which is a fault even in a column that may hold
  /// words.
  std::string mark_fault{};

  /// Returns the word in that row, or null if the row has none.
  const std::string* word_at(std::size_t row) const {
    return row < word_indices.size() && word_indices[row] >= 0 ? &words[word_indices[row]]
                                                               : nullptr;
  }

  /// Marks the column as unusable. Only the first reason is kept.
  void refuse(std::string why) {
    if (fault.empty()) fault = std::move(why);
  }
};

struct Table {
  std::string name;
  std::string format;
  std::vector<Column> columns{};
  std::vector<int> lines{};  ///< The line number of each row, if the file is text.
  std::vector<std::string> warnings{};
  /// A note on what else the file holds, and how to convert it. It is added to the message when a
  /// column is not found.
  std::string unread{};
  /// The column of seconds in a table that was made from the chosen channels.
  std::optional<std::size_t> time{};

  std::string place_of(std::size_t row) const;
  std::string name_of(std::size_t column) const;
  /// Whether find() would succeed.
  bool has(const std::string& wanted) const;
  /// Returns the index of one column, or those of all the columns of a MATLAB matrix. If none
  /// matches, throws an InputError that lists the columns.
  std::vector<std::size_t> find(const std::string& wanted, std::vector<std::string>& doubts) const;
  /// Finds the time column. It also accepts a column of dates and one of times of day, as
  /// "date,time".
  std::size_t find_time(const std::string& wanted, std::vector<std::string>& doubts) const;
  /// Throws InputError if the column cannot be used, and passes on any doubt about it.
  const Column& checked(std::size_t column, bool is_time, std::vector<std::string>& doubts) const;
  void keep_rows(std::size_t count);
};

/// Throws InputError if the table would have more than kMaxLogCells cells.
void require_room_for_cells(const std::string& name, std::size_t rows, std::size_t columns);

/// Returns the median step of a time column, or zero if the column has no step.
double median_step(const std::vector<double>& time);
inline bool is_gap(double step, double usual) { return step <= 0 || step > 1.5 * usual; }

bool plainly_holds_time(const Column& column);

/// Turns the chosen channels into columns of samples in the order of time, as the options ask.
Table arranged(Table table, const LogOptions& options);
Log select_log(const Table& table, const LogOptions& options);

/// Returns the seconds in the column's unit of time, or 1 if it names no unit. The unit may stand
/// in brackets, after an underscore or a slash, or on a line of its own.
double seconds_in_unit_of(const Column& column);
/// Returns the median step, in seconds, of the column named `time`. If no name is given, it uses a
/// column that plainly holds the time, and returns zero if there is none.
double seconds_between_rows(const Table& table, const std::string& time);

}  // namespace deepcgs::detail
