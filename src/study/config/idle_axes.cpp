#include "src/study/config/idle_axes.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace deepcgs::detail {

Names idle_axes(const Grid& grid, const Value& document, const Setup& first, bool all_arx,
                const std::set<std::string>& used_lets) {
  Names lines;
  const auto tell = [&](const std::string& key, const std::string& reason) {
    if (std::ranges::count(grid.axes(), key, &Axis::key) > 0)
      lines.push_back(fmt::format("the axis {} has no effect, since {}", key, reason));
  };
  for (const std::string& name : first.plant.parameter_names) {
    const Value* beside = document.find("plant")->find(name);
    if (beside != nullptr && beside->is_number() && name != "sample_time")
      tell("plant.parameters." + name, fmt::format("plant.{} replaces its value", name));
  }
  for (const Draw& draw : first.monte_carlo.draws) {
    if ((draw.law.kind != Law::kUniform && draw.law.kind != Law::kChoice && !draw.column) ||
        grid.sets("monte_carlo." + draw.name))
      continue;
    // The data are recorded with the values that are set, and not with those that are drawn.
    const bool is_instrument = draw.stream == Stream::sensor || draw.stream == Stream::actuator;
    if (!is_instrument && !first.data.experiments.empty()) continue;
    const std::string reason =
        draw.column ? "monte_carlo.draws gives its values"
                    : fmt::format("monte_carlo.{} draws it {}", draw.name,
                                  draw.law.kind == Law::kChoice ? "from its choices"
                                                                : "between min and max");
    tell(draw.stream == Stream::initial_state ? "scenario." + draw.name : draw.name, reason);
    if (draw.stream == Stream::parameter)
      tell("plant.parameters." + first.plant.parameter_names[draw.channel], reason);
  }
  const Value* lets = document.find("let");
  for (const std::string& name : lets != nullptr ? lets->keys : Names()) {
    if (!used_lets.contains(name)) tell("let." + name, "no formula reads " + name);
  }
  for (const char* name : kOptionsOfG) {
    if (all_arx) tell(fmt::format("controller.{}", name), "the controller is MPC on an ARX model");
  }
  return lines;
}

}  // namespace deepcgs::detail
