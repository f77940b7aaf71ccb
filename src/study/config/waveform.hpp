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
  /// Whether rounding, or the reading of a chain of comparisons, could decide one of its samples.
  bool has_delicate_edges(int count, double dt) const;
  bool is_zero() const { return formula_.empty() && values_ == std::vector{0.0}; }
  const std::filesystem::path& file() const { return file_; }
  /// What the reader passed over in that file.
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
/// The same, or a list of a date's column and a time's.
std::string time_name(const Field& field);
/// The keys that say how a table is to be read.
void read_file_options(const Section& section, LogOptions& options);

}  // namespace deepcgs::detail
