#pragma once

// A study as a tree of values that keep their order and their place in the source. The order
// matters because the keys of a sweep number its runs. The tree of toml++ keeps neither order nor
// place for a value that is set after parsing.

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
  std::int64_t integer = 0;  ///< Also holds a boolean, as 0 or 1.
  double real = 0;
  std::string text;
  std::vector<Value> items;
  /// The keys of a table's items, in the order in which they were written.
  std::vector<std::string> keys;
  bool is_count = false;  ///< Whether a reader has asked for the value as a whole number.
  std::string where;      ///< "file:line", or "--set".
  /// Whether the value was computed, so that a reader of a whole number may round it.
  bool may_round = false;
  /// These two are set only while a setup is read. `lets` has the names that the text may use, and
  /// `formula` keeps the original text once they have been substituted.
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
  /// Finds a dotted key, written as for assign(). Returns null if it is absent.
  const Value* find_dotted(const std::string& dotted) const;
  Value& put(const std::string& key, Value value);
  void erase(std::string_view key);
  /// Sets a dotted key, and creates any missing tables. A number in the key indexes a list, from 0.
  void assign(const std::string& dotted, Value value);
};

/// Throws InputError with the line of a syntax error.
Value read_toml(const std::filesystem::path& path);
Value parse_toml(std::string_view text, const std::string& name);

/// Applies "dotted.key=value", where a value that is not TOML is a string.
void apply_override(Value& document, const std::string& assignment);

/// Returns the value as it would be written after an equals sign.
std::string to_inline_toml(const Value& value);
std::string to_toml(const Value& document);

/// Describes the first difference and names its key, or returns an empty string.
std::string first_difference(const Value& before, const Value& after, const std::string& path = "");

}  // namespace deepcgs::detail
