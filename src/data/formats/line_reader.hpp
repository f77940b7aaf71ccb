#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace deepcgs::detail {

struct Line {
  std::string_view text;
  int number;
};

/// Yields the lines that are not blank. A quoted cell may span two lines.
class LineReader {
 public:
  LineReader(std::string_view text, const std::string& name) : rest_(text), name_(&name) {}
  std::optional<Line> next();

 private:
  std::string_view rest_;
  const std::string* name_;
  int number_ = 0;
};

bool is_comment(std::string_view line);

/// Builds a text line by line, so that each line keeps the number that it had in the user's file.
class LineWriter {
 public:
  /// Returns the text, ready for appending to line `number`. The line numbers must increase.
  std::string& at(int number) {
    text_.append(number - number_, '\n');
    number_ = number;
    return text_;
  }
  std::string finish() { return std::move(text_ += '\n'); }

 private:
  std::string text_;
  int number_ = 1;
};

}  // namespace deepcgs::detail
