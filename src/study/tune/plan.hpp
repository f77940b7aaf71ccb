#pragma once

// The [tune] table of a study.

#include "src/study/config/study_file.hpp"

namespace deepcgs::detail {

/// A value for each tuned key. NaN leaves the study's own value unchanged.
using Setting = std::vector<double>;

struct KeyRange {
  std::string key;
  std::string where;
  double from = 0;
  double to = 0;
  bool logarithmic = false;
  bool whole = false;

  /// Returns the value at a fraction of the range, rounded to be readable.
  double value_at(double fraction) const;
  double fraction_of(double value) const;
};

/// A formula in the summary's columns, with the place that error messages name.
struct Measure {
  std::string formula;
  std::string place;
};

struct Limit {
  enum Statistic { kMax, kMean, kMin };

  Measure measure;
  Statistic statistic;
  double bound;

  std::string name() const;
  /// Returns by how much the value breaks the limit. The result is positive only if it does.
  double excess(double value) const { return statistic == kMin ? bound - value : value - bound; }
};

struct TunePlan {
  /// Fills the table's defaults into the document.
  explicit TunePlan(Value& document);

  /// Throws InputError for a range that the study cannot take, and marks the ranges of whole
  /// numbers.
  void fit_to(const StudyFile& study, const StudyOptions& options);
  /// Returns the study's own values of the tuned keys, with NaN for any that is not a single
  /// number.
  Setting own_setting(const Value& document) const;
  /// The study with that setting, and without its [tune] table.
  Value study_with(Value document, const Setting& setting) const;
  /// Returns a study that runs each setting as a variant, with these labels.
  Value study_of_all(const Value& document, const std::vector<Setting>& settings,
                     const Names& labels) const;

  int budget = 0;
  int batch = 0;
  std::uint64_t seed = 0;
  Measure objective;
  std::vector<KeyRange> ranges;
  std::vector<Limit> limits;
  double failure_rate = 0;
};

}  // namespace deepcgs::detail
