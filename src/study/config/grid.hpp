#pragma once

// The [sweep] table: the product of its axes, with the last one varying fastest.

#include <cstdint>

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

inline constexpr std::int64_t kMaxRuns = 1'000'000'000;

/// Whether one dotted key is the other, or a part of it.
bool keys_overlap(const std::string& key, const std::string& other);
/// A swept value as the summary shows it.
std::string label_of(const Value& value);

struct Axis {
  std::string key;  ///< A dotted key, or "variant".
  /// A variant is a table with its label, and the keys that it sets.
  std::vector<Value> values;

  bool is_variants() const { return key == "variant"; }
  const Value& shown(std::size_t index) const {
    return is_variants() ? *values[index].find("label") : values[index];
  }
  std::string label(std::size_t index) const { return label_of(shown(index)); }
  /// The dotted keys of the single values that it gives.
  Names leaves() const;
  /// Whether it replaces that key, or a part of it.
  bool sets(const std::string& other) const;
};

class Grid {
 public:
  /// The range of a key among the `counts` is rounded, and then stands in the sweep as a list.
  explicit Grid(const Field& sweep, const Names& counts = {});

  const std::vector<Axis>& axes() const { return axes_; }
  std::int64_t points() const { return points_; }
  /// How far apart the points are that differ by one step along the axis.
  std::int64_t stride(std::size_t axis) const;
  std::size_t index(std::int64_t point, std::size_t axis) const {
    return point / stride(axis) % axes_[axis].values.size();
  }
  bool sets(const std::string& key) const;
  /// A line for each value, of an axis or of these KEY=VALUE overrides, that another replaces.
  Names conflicts(const Names& overrides) const;
  /// The study at a point, without the tables that say which points to run.
  Value document_at(std::int64_t point, const Value& study) const;
  /// What an axis's key came to hold at a point, or the label of its variant.
  Value value_at(std::int64_t point, std::size_t axis, const Value& study) const;
  /// For the end of a message about a point. It is empty if nothing is swept.
  std::string place_of(std::int64_t point) const;
  /// Gives each swept key that the document lacks its first value.
  void complete(Value& document) const;

 private:
  void read(const Field& field, const std::string& key, const Names& counts);

  std::vector<Axis> axes_;
  std::int64_t points_ = 1;
};

}  // namespace deepcgs::detail
