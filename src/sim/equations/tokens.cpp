#include "src/sim/equations/tokens.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "deepcgs/errors.hpp"
#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

/// Each symbol as it is written, and its usual spelling. Longer symbols come first.
constexpr std::array<std::array<std::string_view, 2>, 23> kSymbols = {
    {{"and", "&&"}, {"not", "not"}, {"or", "||"}, {"**", "^"},  {"&&", "&&"}, {"||", "||"},
     {"<=", "<="},  {">=", ">="},   {"==", "=="}, {"!=", "!="}, {"+", "+"},   {"-", "-"},
     {"*", "*"},    {"/", "/"},     {"^", "^"},   {"<", "<"},   {">", ">"},   {"!", "!"},
     {"?", "?"},    {":", ":"},     {"(", "("},   {")", ")"},   {",", ","}}};

/// Bytes beyond ASCII count as letters, so that a name may be Greek.
bool is_in_name(char c) {
  return is_letter(c) || is_digit(c) || c == '_' || static_cast<unsigned char>(c) > 0x7f;
}

class Scanner {
 public:
  Scanner(std::string_view text, const std::vector<std::string>& declared) : rest_(text) {
    for (const std::string& name : declared) {
      const bool plain = std::ranges::all_of(name, is_in_name) && !is_digit(name[0]);
      if (!plain || name == "and" || name == "or" || name == "not") unusual_.push_back(name);
    }
  }

  std::vector<Token> scan() {
    while (!rest_.empty()) {
      const char c = rest_.front();
      if (c == '#') {
        skip(std::min(rest_.find('\n'), rest_.size()));
      } else if (c == ';' || (c == '\n' && open_.empty())) {
        add(Token::kLineEnd, 1);
      } else if (c == ' ' || c == '\t' || c == '\r' || c == '\n') {
        skip(1);
      } else if (const std::size_t length = unusual_name(); length > 0) {
        add(Token::kName, length);
      } else if (is_digit(c) || c == '.') {
        add_number();
      } else {
        add_word_or_symbol();
      }
    }
    if (!open_.empty()) open_.back().fail("this bracket is never closed");
    add(Token::kLineEnd, 0);
    return std::move(tokens_);
  }

 private:
  void skip(std::size_t length) {
    for (const char c : rest_.substr(0, length)) {
      line_ += c == '\n' ? 1 : 0;
      // The continuation bytes of a UTF-8 character do not advance the column.
      column_ = c == '\n' ? 1 : column_ + ((c & 0xc0) == 0x80 ? 0 : 1);
    }
    rest_.remove_prefix(length);
  }

  Token& add(Token::Kind kind, std::size_t length) {
    tokens_.push_back({kind, rest_.substr(0, length), line_, column_});
    skip(length);
    return tokens_.back();
  }

  std::size_t unusual_name() const {
    std::size_t length = 0;
    for (const std::string_view name : unusual_) {
      if (rest_.starts_with(name) &&
          (name.size() == rest_.size() || !is_in_name(rest_[name.size()])))
        length = std::max(length, name.size());
    }
    return length;
  }

  void add_number() {
    double value = 0;
    const auto [end, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), value);
    Token& token = add(Token::kNumber, std::max<std::size_t>(end - rest_.data(), 1));
    token.number = value;
    if (error != std::errc())
      token.fail(fmt::format("{} is not a number within range", excerpt(token.text)));
  }

  void add_word_or_symbol() {
    const std::string_view word(rest_.begin(), std::ranges::find_if_not(rest_, is_in_name));
    const auto* symbol = std::ranges::find_if(kSymbols, [&](const auto& spellings) {
      return word.empty() ? rest_.starts_with(spellings[0]) : word == spellings[0];
    });
    if (symbol != kSymbols.end()) {
      add(Token::kSymbol, symbol->front().size()).text = symbol->back();
    } else if (!word.empty()) {
      add(Token::kName, word.size());
    } else if (const Token& token = add(Token::kSymbol, 1); !token.is("=")) {
      token.fail(fmt::format("{} has no meaning here{}", excerpt(token.text),
                             token.is("%")   ? "; write mod(a, b)"
                             : token.is("'") ? "; write der(x) = ... for a derivative"
                                             : ""));
    }
    if (tokens_.back().is("(")) open_.push_back(tokens_.back());
    if (!tokens_.back().is(")")) return;
    if (open_.empty()) tokens_.back().fail("this bracket closes nothing");
    open_.pop_back();
  }

  std::string_view rest_;
  std::vector<std::string_view> unusual_;
  std::vector<Token> tokens_;
  std::vector<Token> open_;
  int line_ = 1;
  int column_ = 1;
};

}  // namespace

void Token::fail(const std::string& problem) const {
  throw InputError(fmt::format("line {}, column {}: {}", line, column, problem));
}

std::vector<Token> split_into_tokens(std::string_view text,
                                     const std::vector<std::string>& declared) {
  return Scanner(text, declared).scan();
}

}  // namespace deepcgs::detail
