#pragma once

// A study as a tree of values that keep their order, and remember where they were written. The
// order of a sweep's keys numbers its runs, and toml++'s own tree keeps neither for a value that is
// set afterwards.

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

struct Lets;

struct Value {
  enum class Kind { table, list, integer, real, boolean, text };

  Kind kind = Kind::table;
  std::int64_t integer = 0;  ///< Also of a boolean.
  double real = 0;
  std::string text;
  std::vector<Value> items;
  std::vector<std::string> keys;  ///< Of a table's items, in the order in which they were written.
  bool is_count = false;          ///< A reader has asked for it as a whole number.
  std::string where;              ///< "file:line", or "--set".
  bool may_round = false;         ///< It was computed, so a reader of a count rounds it.
  /// While a setup is read: the names that a text may use, and the text that it was before that.
  std::shared_ptr<Lets> lets;
  std::string formula;

  static Value of(double number);
  static Value of(std::int64_t number);
  static Value of(int number) { return of(std::int64_t{number}); }
  static Value of(bool flag);
  static Value of(std::string words);
  static Value of(const char* words) { return of(std::string(words)); }
  static Value of(const std::vector<double>& numbers);
  static Value list();

  bool is(Kind other) const { return kind == other; }
  bool is_number() const { return is(Kind::integer) || is(Kind::real); }
  double number() const { return is(Kind::integer) ? static_cast<double>(integer) : real; }

  const Value* find(std::string_view key) const;
  Value* find(std::string_view key);
  /// By a key as assign() takes it; null if there is none.
  const Value* find_dotted(const std::string& dotted) const;
  Value& put(const std::string& key, Value value);
  void erase(std::string_view key);
  /// Sets a dotted key, making tables on the way. A number in it indexes a list, from 0.
  void assign(const std::string& dotted, Value value);
};

/// Throws InputError with the line of a syntax error.
Value read_toml(const std::filesystem::path& path);
Value parse_toml(std::string_view text, const std::string& name);

/// Applies "dotted.key=value", where a value that is not TOML is a string.
void apply_override(Value& document, const std::string& assignment);

/// As it would stand after an equals sign.
std::string to_inline_toml(const Value& value);
std::string to_toml(const Value& document);

/// Describes the first difference, by its key; empty if there is none.
std::string first_difference(const Value& before, const Value& after, const std::string& path = "");

}  // namespace deepcgs::detail
