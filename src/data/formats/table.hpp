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
  /// From each line that could be a header, the likeliest first.
  std::vector<std::string> names;
  /// Names that serve only where none of the others fits: its matrix's, and last of all its
  /// signal's label.
  std::vector<std::string> aliases;
  std::vector<double> values;  ///< NaN where one is missing.
  /// Why it cannot be used, and a doubt about it. Neither matters unless it is chosen.
  std::string fault;
  std::string doubt;
  Stamps stamps = Stamps::none;
  int partner = -1;  ///< For dates or times of day that have been joined, the other of the two.
  /// In a table that was made from the chosen channels, the words by which this one was chosen.
  std::vector<std::string> requests{};
  int own_time = -1;  ///< The column of its times, if each channel has one.
  /// The distinct cells that are neither numbers nor stamps, and by row the index of its own.
  /// Negative stands for none, and rows after the last word are left out.
  std::vector<std::string> words{};
  std::vector<int> word_indices{};
  std::string mark_fault{};  ///< An ambiguous decimal mark, which holds even if words are expected.

  /// Null if that row has none.
  const std::string* word_at(std::size_t row) const {
    return row < word_indices.size() && word_indices[row] >= 0 ? &words[word_indices[row]]
                                                               : nullptr;
  }

  /// The first fault stands.
  void refuse(std::string why) {
    if (fault.empty()) fault = std::move(why);
  }
};

struct Table {
  std::string name;
  std::string format;
  std::vector<Column> columns{};
  std::vector<int> lines{};  ///< Of each row, in a text file.
  std::vector<std::string> warnings{};
  /// What else the file holds, and how to convert it. It is told when a column is not found.
  std::string unread{};
  /// The column of seconds in a table that was made from the chosen channels.
  std::optional<std::size_t> time{};

  std::string place_of(std::size_t row) const;
  std::string name_of(std::size_t column) const;
  /// Whether find() would find it.
  bool has(const std::string& wanted) const;
  /// One column, or all those of a MATLAB matrix. Throws InputError, listing the columns.
  std::vector<std::size_t> find(const std::string& wanted, std::vector<std::string>& doubts) const;
  /// Also takes a column of dates and one of times of day, as "date,time".
  std::size_t find_time(const std::string& wanted, std::vector<std::string>& doubts) const;
  /// Throws InputError if the column cannot be used, and passes on any doubt about it.
  const Column& checked(std::size_t column, bool is_time, std::vector<std::string>& doubts) const;
  void keep_rows(std::size_t count);
};

/// Throws InputError beyond kMaxLogCells.
void require_room_for_cells(const std::string& name, std::size_t rows, std::size_t columns);

/// Of a time column; zero if it has no step.
double median_step(const std::vector<double>& time);
inline bool is_gap(double step, double usual) { return step <= 0 || step > 1.5 * usual; }

bool plainly_holds_time(const Column& column);

/// Makes the chosen channels columns of samples in the order of time, as the options ask.
Table arranged(Table table, const LogOptions& options);
Log select_log(const Table& table, const LogOptions& options);

/// By a unit in brackets, after an underscore or a slash, or on a line of its own. It is 1 if there
/// is none.
double seconds_in_unit_of(const Column& column);
/// The usual step in seconds of the column `time`, or else of one that plainly holds the time. Zero
/// if there is none.
double seconds_between_rows(const Table& table, const std::string& time);

}  // namespace deepcgs::detail
