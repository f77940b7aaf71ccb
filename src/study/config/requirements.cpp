#include "src/study/config/requirements.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <set>

#include "src/sim/equations/parser.hpp"

namespace deepcgs::detail {

namespace {

/// Finds the limits in a margin that reads a single variable. Returns the variable's slot, paired
/// with each constant of the margin, in either sign, at which the margin is zero.
std::set<std::pair<int, double>> zeros_of(Term margin) {
  constexpr double kLeast = std::numeric_limits<double>::min();
  Graph& graph = *margin.graph;
  const std::vector<int> slots = graph.slots_read(margin);
  std::set<std::pair<int, double>> zeros;
  for (const int node : slots.size() == 1 ? graph.needed_by({margin}) : std::vector<int>()) {
    const double number = Term{&graph, node}.constant().value_or(kLeast);
    for (const double value : {number, -number}) {
      const Term there = graph.substitute({margin}, {{slots[0], graph.constant(value)}}).front();
      if (std::abs(value) != kLeast && std::abs(there.constant().value_or(1)) <= kLeast)
        zeros.emplace(slots[0], value);
    }
  }
  return zeros;
}

}  // namespace

std::string without_first_line(std::string message) {
  constexpr std::string_view kFirstLine = "line 1,";
  return message.starts_with(kFirstLine) ? message.replace(0, kFirstLine.size(), "at") : message;
}

Requirement::Requirement(std::string name, const Field& field, const Names& columns)
    : name_(std::move(name)), text_(field.text()) {
  System system;
  Graph& graph = system.graph;
  std::vector<Term> parts;
  try {
    parts = parse_margins(text_, columns, "a column of numbers in the summary", system);
  } catch (const InputError& error) {
    field.fail(fmt::format("cannot be used: {}", without_first_line(error.what())));
  }
  parts_ = static_cast<int>(parts.size());
  Bindings places;
  Bindings list;
  for (const Term part : parts) {
    for (const int slot : graph.slots_read(part)) {
      if (places.try_emplace(slot, graph.variable(parts_ + static_cast<int>(columns_.size())))
              .second)
        columns_.push_back(slot - EquationStepper::kFirstState);
    }
    list.emplace(static_cast<int>(list.size()), graph.substitute({part}, places).front());
    for (const auto& [slot, value] : zeros_of(part))
      limits_.emplace_back(slot - EquationStepper::kFirstState, value);
  }
  if (columns_.empty())
    field.fail("reads no column of the summary, so it is the same in every run");
  listing_.emplace(graph, parts_ + static_cast<int>(columns_.size()), std::vector{list});
}

std::vector<double> Requirement::margins(std::span<const double> row) const {
  std::vector<double> slots(parts_);
  for (const int column : columns_) slots.push_back(row[column]);
  const bool lacks_value = std::ranges::any_of(slots, is_nan);
  std::ranges::copy(listing_->constants, std::back_inserter(slots));
  slots.resize(listing_->slots);
  const std::vector<Instruction>& list = listing_->instructions;
  OneLane{slots.data(), 1}.run(list.data(), list.data() + list.size());
  slots.resize(parts_);
  // Adding zero turns −0 into 0.
  for (double& margin : slots) margin = lacks_value || is_nan(margin) ? -kInfinity : margin + 0.0;
  return slots;
}

std::vector<Requirement> read_requirements(const Value& document, const Names& columns) {
  std::vector<Requirement> requirements;
  if (document.find("requirements") == nullptr) return requirements;
  Value table = *document.find("requirements");
  const Section section({&table, "requirements"}, table.keys);
  for (const std::string& name : table.keys)
    requirements.emplace_back(name, section.need(name, ""), columns);
  return requirements;
}

}  // namespace deepcgs::detail
