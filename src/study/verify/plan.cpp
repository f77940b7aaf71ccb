#include "src/study/verify/plan.hpp"

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

/// The budget is limited because a few numbers of every loop are held in memory.
constexpr std::int64_t kLargestBudget = 10'000'000;

}  // namespace

VerifyPlan::VerifyPlan(Value& document) {
  const Section section(top_level(document).table("verify"),
                        {"budget", "analyses", "allowed_probability"});
  budget = section.get("budget", 100'000).integer(1, kLargestBudget);
  const Field allowed = section.get("allowed_probability", 1e-3);
  allowed_probability = allowed.positive();
  if (allowed_probability > 1) allowed.fail("must be above 0 and at most 1");
  const Names names(kAnalyses.begin(), kAnalyses.end());
  if (!section.has("analyses")) {
    for (const std::string& name : names)
      section.list("analyses").value->items.push_back(Value::of(name));
  }
  const Field analyses = section.need("analyses", "");
  if (analyses.items().empty()) analyses.fail("must name at least one analysis");
  for (const Field& name : analyses.items()) does.at(name.choice(names)) = true;
  table_ = *section.field().value;
}

void VerifyPlan::fail(const std::string& key, const std::string& problem) const {
  Value value = *table_.find(key);
  Field{&value, "verify." + key}.fail(problem);
}

std::string VerifyPlan::population() const {
  for (const Analysis analysis : {kProbability, kSensitivity, kWorstCase}) {
    if (does.at(analysis)) return kAnalyses.at(analysis);
  }
  return "";
}

}  // namespace deepcgs::detail
