#pragma once

// The [tune] table of a study.

#include "src/study/config/study_file.hpp"

namespace deepcgs::detail {

/// A value for each tuned key. NaN leaves the key as the study has it.
using Setting = std::vector<double>;

struct KeyRange {
  std::string key;
  std::string where;
  double from = 0;
  double to = 0;
  bool logarithmic = false;
  bool whole = false;

  /// From a fraction of the way along it, rounded for people to read.
  double value_at(double fraction) const;
  double fraction_of(double value) const;
};

/// A formula in the summary's columns, with the place to blame for it.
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
  /// Above zero where it is broken.
  double excess(double value) const { return statistic == kMin ? bound - value : value - bound; }
};

struct TunePlan {
  /// Fills the table's defaults into the document.
  explicit TunePlan(Value& document);

  /// Throws InputError for a range that the study cannot take, and finds those of whole numbers.
  void fit_to(const StudyFile& study, const StudyOptions& options);
  /// NaN where it is no single number.
  Setting own_setting(const Value& document) const;
  /// The study with that setting, and without its [tune] table.
  Value study_with(Value document, const Setting& setting) const;
  /// One that runs each setting in turn, as variants with these labels.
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
