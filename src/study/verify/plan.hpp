#pragma once

// The [verify] table of a study.

#include <array>

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// As users write them, and as the summary names their loops.
inline constexpr std::array kAnalyses = {"probability", "sensitivity", "worst_case", "margins"};

struct VerifyPlan {
  enum Analysis { kProbability, kSensitivity, kWorstCase, kMargins };

  /// Fills the table's defaults into the document.
  explicit VerifyPlan(Value& document);

  /// Throws InputError, which names that key of the table and its line.
  [[noreturn]] void fail(const std::string& key, const std::string& problem) const;
  /// The analysis whose loops stand for the laws in the report, or nothing.
  std::string population() const;

  std::int64_t budget = 0;
  double allowed_probability = 0;
  std::array<bool, kAnalyses.size()> does{};

 private:
  Value table_;
};

}  // namespace deepcgs::detail
