#pragma once

// A signal in time, as a study gives references and disturbances.

#include <functional>
#include <vector>

#include "deepcgs/log.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// A number, a formula in t, a list of [t, value] points, or columns of a file. Points are joined
/// by straight lines, and the first and last values are held.
class Waveform {
 public:
  Waveform() = default;
  Waveform(const Field& field, const std::filesystem::path& folder);

  /// Writes the values at t = (first + k) · dt, for k below count.
  void sample(int first, int count, double dt, double* values) const;
  /// Whether a sample's value could depend on rounding, or on how a chain of comparisons is read.
  bool has_delicate_edges(int count, double dt) const;
  bool is_zero() const { return formula_.empty() && values_ == std::vector{0.0}; }
  const std::filesystem::path& file() const { return file_; }
  /// The warnings from reading the file.
  const Names& warnings() const { return warnings_; }

 private:
  void read_file(const Field& field, const std::filesystem::path& folder);
  double interpolate(double t) const;

  std::string place_;
  std::string formula_;
  std::filesystem::path file_;
  Names warnings_;
  std::vector<double> times_{0.0};
  std::vector<double> values_{0.0};
};

/// A column's name or number, from a field that holds either.
std::string column_name(const Field& field);
/// Like column_name(), but also accepts a list of a date column and a time column.
std::string time_name(const Field& field);
/// Reads the keys that say how to parse a table.
void read_file_options(const Section& section, LogOptions& options);

}  // namespace deepcgs::detail
