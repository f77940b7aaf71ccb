#pragma once

// Typed access to a study's keys. Reading a key that is absent writes its default into the
// document, which is how study.toml comes to hold every setting.

#include <Eigen/Core>
#include <optional>
#include <string>
#include <vector>

#include "src/study/config/value.hpp"

namespace deepcgs::detail {

using Names = std::vector<std::string>;

/// A value, with the dotted key that error messages name.
struct Field {
  Value* value;
  std::string key;

  [[noreturn]] void fail(const std::string& problem) const;
  Field item(std::size_t index) const;

  /// The result is never NaN.
  double number() const;
  double finite() const;
  double positive() const;
  double non_negative() const;
  std::int64_t integer(std::int64_t least, std::int64_t most) const;
  int count(int least, int most = 1'000'000'000) const {
    return static_cast<int>(integer(least, most));
  }
  bool flag() const;
  const std::string& text() const;
  /// The index of the text among the choices.
  int choice(const Names& choices) const;
  /// Returns the items of a list. A single value counts as a list of one.
  std::vector<Field> items() const;
  std::vector<double> numbers() const;
  Eigen::MatrixXd matrix() const;
  /// Reads one number for all the channels, a list, or a table by name. The channels that a table
  /// omits keep their defaults.
  std::vector<double> by_channel(const Names& names, std::vector<double> defaults) const;
  /// Like by_channel(), but the values must be finite and at least zero, and the default is zero.
  std::vector<double> deviations(const Names& names) const;
};

class Section {
 public:
  /// Throws InputError for a key that is not allowed, and suggests the nearest allowed key.
  Section(const Field& table, const Names& allowed);

  bool has(const std::string& key) const { return table_.value->find(key) != nullptr; }
  /// A Field stays valid only until the next default is written.
  Field need(const std::string& key, const std::string& meaning) const;
  template <class T>
  Field get(const std::string& key, const T& fallback) const {
    if (!has(key)) table_.value->put(key, Value::of(fallback)).where = table_.value->where;
    return need(key, "");
  }
  Field table(const std::string& key) const;
  Field list(const std::string& key) const;
  std::optional<Field> find(const std::string& key) const;
  const Field& field() const { return table_; }

 private:
  Field table_;
};

/// Makes the path in a field absolute, so that study.toml runs from anywhere, and returns it.
std::filesystem::path resolve_path(const Field& field, const std::filesystem::path& folder);

}  // namespace deepcgs::detail
