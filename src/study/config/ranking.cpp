#include "src/study/config/ranking.hpp"

#include <algorithm>

#include "src/study/config/requirements.hpp"

namespace deepcgs::detail {

Ranking::Ranking(const Value& document, const Names& columns) {
  const Value* own = document.find("metrics");
  for (const std::string& name : columns) {
    const bool is_verdict = name == "passed" || name.starts_with(kMarginPrefix);
    if (is_verdict || name == "rmse" || name == "input_energy" || name == "max_error" ||
        name.starts_with("mean_change_") || name.starts_with("max_change_") ||
        (own != nullptr && own->find(name) != nullptr)) {
      metrics.push_back(name);
      signs.push_back(is_verdict ? -1 : 1);
    }
  }
  Value table = document.find("ranking") != nullptr ? *document.find("ranking") : Value();
  const Section section({&table, "ranking"}, {"by", "pareto", "maximise"});
  by = section.get("by", "rmse").choice(metrics);
  for (const Field& name : section.list("maximise").items()) signs[name.choice(metrics)] = -1;
  if (!section.has("pareto")) {
    for (const char* name : {"rmse", "input_energy"})
      section.list("pareto").value->items.push_back(Value::of(name));
  }
  const Field pair = section.list("pareto");
  for (const Field& name : pair.items()) pareto.push_back(name.choice(metrics));
  if (pareto.size() != 2 || pareto[0] == pareto[1]) pair.fail("must name two different metrics");
}

}  // namespace deepcgs::detail
