#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

struct Token {
  /// A line ends at a semicolon too, but not inside brackets.
  enum Kind { kNumber, kName, kSymbol, kLineEnd } kind;
  std::string_view text;
  int line;
  int column;
  double number = 0;

  bool is(std::string_view symbol) const { return kind == kSymbol && text == symbol; }
  /// Throws InputError, with the place.
  [[noreturn]] void fail(const std::string& problem) const;
};

/// The last is a kLineEnd. A declared name may hold any characters, and the longest that fits is
/// taken. Other spellings of an operator, such as ** and `and`, become the usual one.
std::vector<Token> split_into_tokens(std::string_view text,
                                     const std::vector<std::string>& declared);

}  // namespace deepcgs::detail
