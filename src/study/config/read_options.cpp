#include "src/study/config/read_options.hpp"

#include <fmt/format.h>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

namespace {

Values read_values(const OptionReader& reader, const Option& option, const Eigen::MatrixXd& usual) {
  const Field field =
      for_region(reader.section.get(option.name, usual(0)), reader.region, reader.regions);
  const Value& given = *field.value;
  if (option.channels == Channels::stages || option.channels == Channels::columns)
    return as_values(field.numbers());
  const bool weight = is_weight(option.channels);
  if (weight && given.is(Value::Kind::list) && !given.items.empty() &&
      given.items[0].is(Value::Kind::list))
    return field.matrix();
  const Names& names = option.channels == Channels::signals ? reader.signals
                       : is_of_inputs(option.channels)      ? reader.inputs
                                                            : reader.outputs;
  // A channel that a table by name omits gets a weight of zero, or the default of any other option.
  std::vector<double> list(names.size());
  for (int c = 0; !weight && c < std::ssize(list); ++c) list[c] = usual(c % usual.size());
  return as_values(field.by_channel(names, list));
}

Constraint read_constraint(const OptionReader& reader, const Field& table) {
  const Section section(table, {"u", "du", "y", "error", "low", "high", "stages", "penalty"});
  const auto find = [&](const char* key) -> std::optional<Field> {
    if (!section.has(key)) return {};
    return for_region(section.need(key, ""), reader.region, reader.regions);
  };
  if (!section.has("low") && !section.has("high")) table.fail("needs a bound; give low or high");
  Constraint own;
  for (const ConstraintPart& part : kConstraintParts) {
    const std::optional<Field> field = find(part.name);
    if (!field) continue;
    const Names& names = is_of_inputs(part.channels) ? reader.inputs : reader.outputs;
    const bool by_name = part.channels != Channels::stages && field->value->is(Value::Kind::table);
    own.*part.member = as_values(
        by_name ? field->by_channel(names, std::vector<double>(names.size())) : field->numbers());
  }
  if (const std::optional<Field> penalty = find("penalty")) own.penalty = penalty->number();
  if (const std::optional<Field> stages = find("stages")) {
    for (const Field& stage : stages->items())
      own.stages.push_back(stage.count(-kMaxDepth, kMaxDepth));
    if (own.stages.empty()) stages->fail("is empty; leave it out to constrain every stage");
  }
  return own;
}

/// If the study has no list of constraints, a path such as `constraints.0.high` creates a table in
/// its place. This function reports that mistake.
Field list_of_constraints(const Section& section, const char* key) {
  Field field = section.list(key);
  if (field.value->is(Value::Kind::table) && field.value->find("0") != nullptr)
    field.fail(
        "is not listed in the study, so it has no entry 0 to change; write out the whole list, "
        "which replaces that of a saved controller");
  return field;
}

Field number_field(const OptionReader& reader, const Option& option, double usual) {
  Field field = reader.section.get(option.name, usual);
  if (option.offset == nullptr) return field;
  const Field own = for_region(field, reader.region, reader.regions);
  const std::vector<Field> list = own.items();
  if (list.size() != 1 && std::ssize(list) != reader.regions)
    own.fail(fmt::format("must be one number, or one for each of the {} regions", reader.regions));
  return list[reader.region % list.size()];
}

}  // namespace

void OptionReader::read(const Options& options) const {
  for (const Option& option : options) {
    const char* key = option.name;
    const Overloaded assign{
        [&](double* value) {
          const Field field = number_field(*this, option, *value);
          if (!option.range.holds(*value = field.number()))
            field.fail(fmt::format("must be {}, not {}", option.range.describe(), *value));
        },
        // validate() checks the upper limits, which apply only to the methods that read the option.
        [&](int* value) {
          const Field field =
              option.required ? section.need(key, option.meaning) : section.get(key, *value);
          *value = field.count(static_cast<int>(option.range.least));
        },
        [&](bool* value) { *value = section.get(key, *value).flag(); },
        [&](Values* values) { *values = read_values(*this, option, values->matrix()); },
        [&](Constraints* constraints) {
          constraints->clear();
          for (const Field& table :
               for_region(list_of_constraints(section, key), region, regions).items())
            constraints->push_back(read_constraint(*this, table));
        },
        [&](Indices* indices) {
          indices->clear();
          for (const Field& name : section.list(key).items())
            indices->push_back(name.choice(is_of_inputs(option.channels) ? inputs : outputs));
        },
        [&](const Choice& choice) {
          choice.set(choice.value,
                     section.get(key, choice.names[choice.get(choice.value)]).choice(choice.names));
        }};
    if (option.scope != Scope::process) std::visit(assign, option.place);
  }
}

Values as_values(const std::vector<double>& list) {
  return Eigen::VectorXd::Map(list.data(), std::ssize(list));
}

Names keys_of(const Options& options) {
  Names keys;
  for (const Option& option : options) {
    if (option.scope != Scope::process) keys.emplace_back(option.name);
  }
  return keys;
}

void blame_key(const Section& section, const OptionError& error) {
  const std::string where = error.where.what();
  Field field = section.find(error.name.what()).value_or(section.field());
  field.key = section.field().key + "." + error.name.what();
  field.fail(error.problem.what() + (where.empty() ? "" : " (in " + where + ")"));
}

}  // namespace deepcgs::detail
