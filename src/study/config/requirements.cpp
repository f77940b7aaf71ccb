#include "src/study/config/requirements.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "src/sim/equations/parser.hpp"

namespace deepcgs::detail {

std::string without_first_line(std::string message) {
  constexpr std::string_view kFirstLine = "line 1,";
  return message.starts_with(kFirstLine) ? message.replace(0, kFirstLine.size(), "at") : message;
}

Requirement::Requirement(std::string name, const Field& field, const Names& columns)
    : name_(std::move(name)), text_(field.text()) {
  System system;
  Graph& graph = system.graph;
  Term margin;
  try {
    margin = parse_margin(text_, columns, "a column of numbers in the summary", system);
  } catch (const InputError& error) {
    field.fail(fmt::format("cannot be used: {}", without_first_line(error.what())));
  }
  Bindings places;
  for (const int slot : graph.slots_read(margin)) {
    columns_.push_back(slot - EquationStepper::kFirstState);
    places[slot] = graph.variable(static_cast<int>(columns_.size()));
  }
  if (columns_.empty())
    field.fail("reads no column of the summary, so it is the same in every run");
  listing_.emplace(graph, 1 + static_cast<int>(columns_.size()),
                   std::vector<Bindings>{{{0, graph.substitute({margin}, places).front()}}});
}

double Requirement::margin(std::span<const double> row) const {
  std::vector<double> slots(1);
  for (const int column : columns_) slots.push_back(row[column]);
  if (std::ranges::any_of(slots, is_nan)) return -kInfinity;
  std::ranges::copy(listing_->constants, std::back_inserter(slots));
  slots.resize(listing_->slots);
  const std::vector<Instruction>& list = listing_->instructions;
  OneLane{slots.data(), 1}.run(list.data(), list.data() + list.size());
  return is_nan(slots[0]) ? -kInfinity : slots[0] + 0.0;
}

std::vector<double> Requirement::limits() const {
  std::vector<double> found;
  if (columns_.size() != 1) return found;
  constexpr double kLeast = std::numeric_limits<double>::min();
  for (const double constant : listing_->constants) {
    for (const double value : {constant, -constant}) {
      if (std::abs(value) != kLeast && std::ranges::count(found, value) == 0 &&
          std::abs(margin(std::vector(columns_[0] + 1, value))) <= kLeast)
        found.push_back(value);
    }
  }
  return found;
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
