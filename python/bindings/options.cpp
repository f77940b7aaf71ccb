// The option table, as Python reads it and writes to it.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "python/bindings/bindings.hpp"

namespace deepcgs::python {

namespace {

using detail::Choice;
using detail::Option;
using detail::Overloaded;

void choose(nb::handle given, const char* name, const Choice& choice) {
  for (int index = 0; index < std::ssize(choice.names); ++index) {
    if (given.equal(nb::str(choice.names[index].c_str()))) return choice.set(choice.value, index);
  }
  throw InputError(fmt::format("{} is {}, but must be one of {}", name, nb::repr(given).c_str(),
                               fmt::join(choice.names, ", ")));
}

nb::object list_of(const detail::Constraints& constraints) {
  nb::list list;
  for (const Constraint& own : constraints) {
    nb::dict fields;
    for (const detail::ConstraintPart& part : detail::kConstraintParts)
      fields[part.name] = nb::cast((own.*part.member).matrix(), nb::rv_policy::copy);
    fields["stages"] = own.stages;
    fields["penalty"] = own.penalty;
    list.append(fields);
  }
  return list;
}

detail::Constraints constraints_of(nb::handle list) {
  detail::Constraints constraints;
  for (const nb::handle fields : list) {
    Constraint& own = constraints.emplace_back();
    for (const detail::ConstraintPart& part : detail::kConstraintParts)
      read(fields, part.name, own.*part.member);
    read(fields, "stages", own.stages);
    read(fields, "penalty", own.penalty);
  }
  return constraints;
}

nb::object value_of(const Option& option) {
  return std::visit(
      Overloaded{
          [](const Choice& choice) { return nb::cast(choice.names[choice.get(choice.value)]); },
          [](Values* values) { return nb::cast(values->matrix(), nb::rv_policy::copy); },
          [](detail::Constraints* constraints) { return list_of(*constraints); },
          [](auto* value) { return nb::cast(*value); }},
      option.place);
}

std::string annotation_of(const Option& option) {
  return std::visit(
      Overloaded{[](const Choice& choice) {
                   return fmt::format("Literal[\"{}\"]", fmt::join(choice.names, "\", \""));
                 },
                 [](Values*) -> std::string { return "ArrayLike"; },
                 [](detail::Indices*) -> std::string { return "Sequence[int]"; },
                 [](detail::Constraints*) -> std::string { return "Sequence[Constraint]"; },
                 [](double*) -> std::string { return "float"; },
                 [](int*) -> std::string { return "int"; },
                 [](bool*) -> std::string { return "bool"; }},
      option.place);
}

/// Returns a row (name, group, annotation, default, meaning) for each option. The default of a
/// required option is None.
nb::list describe() {
  ControllerOptions usual;
  Schedule schedule;
  nb::list rows;
  for (const auto& [group, options] : {std::pair{"structure", detail::structure_options(usual)},
                                       {"deepc", detail::deepc_options(usual)},
                                       {"tuning", detail::tuning_options(usual.tuning)},
                                       {"solver", detail::solver_options(usual.solver)},
                                       {"baseline", detail::baseline_options(usual)},
                                       {"switching", detail::switching_options(schedule)}}) {
    for (const Option& option : options)
      rows.append(nb::make_tuple(option.name, group, annotation_of(option),
                                 option.required ? nb::none() : value_of(option), option.meaning));
  }
  return rows;
}

}  // namespace

void read(nb::handle fields, const detail::Options& options) {
  for (const Option& option : options) {
    if (!nb::borrow<nb::dict>(fields).contains(option.name)) continue;
    std::visit(
        Overloaded{[&](const Choice& choice) { choose(fields[option.name], option.name, choice); },
                   [&](detail::Constraints* constraints) {
                     *constraints = constraints_of(fields[option.name]);
                   },
                   [&](auto* value) { read(fields, option.name, *value); }},
        option.place);
  }
}

nb::dict as_dict(const detail::Options& options) {
  nb::dict fields;
  for (const Option& option : options) fields[option.name] = value_of(option);
  return fields;
}

void bind_options(nb::module_& module) { module.def("options", describe); }

}  // namespace deepcgs::python
