#pragma once

// The [verify] table of a study.

#include <array>

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// The names of the analyses, in study files and in the summary.
inline constexpr std::array kAnalyses = {"probability", "sensitivity", "worst_case", "margins"};

struct VerifyPlan {
  enum Analysis { kProbability, kSensitivity, kWorstCase, kMargins };

  /// Fills the table's defaults into the document.
  explicit VerifyPlan(Value& document);

  /// Throws InputError, naming a key of the table and its line.
  [[noreturn]] void fail(const std::string& key, const std::string& problem) const;
  /// The analysis whose loops the report shows as a sample of the draws, or an empty string.
  std::string population() const;

  std::int64_t budget = 0;
  double allowed_probability = 0;
  std::array<bool, kAnalyses.size()> does{};

 private:
  Value table_;
};

}  // namespace deepcgs::detail
