#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

struct Token {
  /// A semicolon also ends a line. A line break inside brackets does not.
  enum Kind { kNumber, kName, kSymbol, kLineEnd } kind;
  std::string_view text;
  int line;
  int column;
  double number = 0;

  bool is(std::string_view symbol) const { return kind == kSymbol && text == symbol; }
  /// Throws InputError, with the token's line and column.
  [[noreturn]] void fail(const std::string& problem) const;
};

/// The last token is always a kLineEnd. A declared name may hold any characters, and the longest
/// match is taken. Other spellings of an operator, such as ** and `and`, become the usual one.
std::vector<Token> split_into_tokens(std::string_view text,
                                     const std::vector<std::string>& declared);

}  // namespace deepcgs::detail
