#pragma once

// The [sweep] table: the product of its axes, with the last one varying fastest.

#include <cstdint>

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

inline constexpr std::int64_t kMaxRuns = 1'000'000'000;

/// Whether two dotted keys are equal, or one lies inside the other.
bool keys_overlap(const std::string& key, const std::string& other);
/// A swept value as the summary shows it.
std::string label_of(const Value& value);

struct Axis {
  std::string key;  ///< A dotted key, or "variant".
  /// A variant is a table that holds its label and the keys that it sets.
  std::vector<Value> values;

  bool is_variants() const { return key == "variant"; }
  const Value& shown(std::size_t index) const {
    return is_variants() ? *values[index].find("label") : values[index];
  }
  std::string label(std::size_t index) const { return label_of(shown(index)); }
  /// The dotted keys of the individual values that the axis sets.
  Names leaves() const;
  /// Whether the axis replaces the key `other`, or a part of it.
  bool sets(const std::string& other) const;
};

class Grid {
 public:
  /// `counts` lists the keys that take whole numbers. A range of such a key is rounded, and the
  /// list of rounded values replaces it in `sweep`.
  explicit Grid(const Field& sweep, const Names& counts = {});

  const std::vector<Axis>& axes() const { return axes_; }
  std::int64_t points() const { return points_; }
  /// The difference between the numbers of two points that are neighbours along the axis.
  std::int64_t stride(std::size_t axis) const;
  std::size_t index(std::int64_t point, std::size_t axis) const {
    return point / stride(axis) % axes_[axis].values.size();
  }
  bool sets(const std::string& key) const;
  /// Returns a warning for each value that an axis replaces, whether an earlier axis or one of
  /// these KEY=VALUE overrides set it.
  Names conflicts(const Names& overrides) const;
  /// Returns the study at one point, without its [sweep] and [tune] tables.
  Value document_at(std::int64_t point, const Value& study) const;
  /// Returns the value of an axis's key at a point once all the axes are applied, or the label of
  /// the variant.
  Value value_at(std::int64_t point, std::size_t axis, const Value& study) const;
  /// Describes a point, for the end of a message. The text is empty if nothing is swept.
  std::string place_of(std::int64_t point) const;
  /// Gives each swept key that the document lacks its first value.
  void complete(Value& document) const;

 private:
  void read(const Field& field, const std::string& key, const Names& counts);

  std::vector<Axis> axes_;
  std::int64_t points_ = 1;
};

}  // namespace deepcgs::detail
