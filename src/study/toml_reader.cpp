#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>

#include "deepcgs/errors.hpp"
#include "src/data/text.hpp"
#include "src/study/value.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxStudyBytes = 64 << 20;
constexpr const char* kOverride = "--set";

Value convert(const toml::node& node, const std::string& name) {
  const std::string where =
      name == kOverride ? name : fmt::format("{}:{}", name, node.source().begin.line);
  Value value;
  if (const toml::table* table = node.as_table()) {
    std::vector<std::pair<const toml::key*, const toml::node*>> entries;
    for (auto&& [key, item] : *table) entries.emplace_back(&key, &item);
    std::ranges::sort(entries, [](const auto& a, const auto& b) {
      return a.first->source().begin < b.first->source().begin;
    });
    for (const auto& [key, item] : entries) {
      value.keys.emplace_back(key->str());
      value.items.push_back(convert(*item, name));
    }
  } else if (const toml::array* list = node.as_array()) {
    value = Value::list();
    for (const toml::node& item : *list) value.items.push_back(convert(item, name));
  } else if (const auto* integer = node.as_integer()) {
    value = Value::of(integer->get());
  } else if (const auto* real = node.as_floating_point()) {
    value = Value::of(real->get());
  } else if (const auto* flag = node.as_boolean()) {
    value = Value::of(flag->get());
  } else if (const auto* text = node.as_string()) {
    value = Value::of(text->get());
  } else {
    throw InputError(where + ": no key takes a date or a time; put it in quotes, or give seconds");
  }
  value.where = where;
  return value;
}

}  // namespace

Value parse_toml(std::string_view text, const std::string& name) {
  try {
    return convert(toml::parse(text), name);
  } catch (const toml::parse_error& error) {
    throw InputError(fmt::format("{}:{}: not valid TOML: {}", name, error.source().begin.line,
                                 error.description()));
  }
}

Value read_toml(const std::filesystem::path& path) {
  return parse_toml(decode(read_bytes(path, kMaxStudyBytes), path.string()).utf8, path.string());
}

void apply_override(Value& document, const std::string& assignment) {
  const std::size_t equals = assignment.find('=');
  const std::string text(trimmed(std::string_view(assignment).substr(equals + 1)));
  if (equals == std::string::npos || equals == 0 || text.empty()) {
    throw InputError(
        fmt::format("--set {}: write it as KEY=VALUE, such as data.seed=2", assignment));
  }
  Value value = Value::of(text);
  value.where = kOverride;
  try {
    value = *parse_toml("value = " + text, kOverride).find("value");
  } catch (const InputError&) {
    if (text.find_first_of("[{\"") == 0)
      throw InputError(fmt::format("--set {}: the value is not valid TOML", assignment));
  }
  document.assign(assignment.substr(0, equals), std::move(value));
}

}  // namespace deepcgs::detail
