// Converts between TOML text and Value. toml++ parses the text and escapes the strings. Tables are
// written here, because toml++ sorts them by key and prints 0.1 with seventeen digits, while a
// sweep's order and labels are part of the stored results.

#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <sstream>

#include "deepcgs/errors.hpp"
#include "src/base/text.hpp"
#include "src/study/config/value.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxStudyBytes = 64 << 20;
constexpr int kDeepestNesting = 32;
constexpr const char* kOverride = "--set";

/// Returns the position just past the string or the comment that begins at `at`.
std::size_t end_of_text(std::string_view text, std::size_t at) {
  if (text[at] == '#') return std::min(text.find('\n', at), text.size());
  const char quote = text[at];
  const std::string mark(text.substr(at, 3) == std::string(3, quote) ? 3 : 1, quote);
  for (at += mark.size(); at < text.size() && !text.substr(at).starts_with(mark); ++at)
    at += quote == '"' && text[at] == '\\' ? 1 : 0;
  at = std::min(at + mark.size(), text.size());
  return mark.size() == 3 ? std::min({text.find_first_not_of(quote, at), at + 2, text.size()}) : at;
}

/// toml++ follows a dotted key by recursion, and does not limit the depth.
void refuse_deep_nesting(std::string_view text, const std::string& name) {
  int dots = 0;
  int brackets = 0;
  for (std::size_t at = 0; at < text.size();) {
    const char c = text[at];
    if (c == '"' || c == '\'' || c == '#') {
      at = end_of_text(text, at);
      continue;
    }
    dots = c == '.' ? dots + 1 : c == ',' || c == '=' || c == '\n' ? 0 : dots;
    brackets = std::max(0, brackets + (c == '[' || c == '{' ? 1 : c == ']' || c == '}' ? -1 : 0));
    if (dots > kDeepestNesting || brackets > kDeepestNesting) {
      throw InputError(fmt::format("{}:{}: a key or a value is nested more than {} deep", name,
                                   1 + std::ranges::count(text.substr(0, at), '\n'),
                                   kDeepestNesting));
    }
    ++at;
  }
}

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

std::string in_quotes(const std::string& text) {
  std::ostringstream written;
  written << toml::toml_formatter(toml::value<std::string>(text),
                                  toml::format_flags::allow_unicode_strings);
  return written.str();
}

std::string as_key(const std::string& key) {
  const auto bare = [](unsigned char c) {
    return c < 0x80 && (std::isalnum(c) != 0 || c == '_' || c == '-');
  };
  return !key.empty() && std::ranges::all_of(key, bare) ? key : in_quotes(key);
}

}  // namespace

std::string to_inline_toml(const Value& value) {
  if (value.is(Value::Kind::integer)) return std::to_string(value.integer);
  if (value.is(Value::Kind::boolean)) return value.integer != 0 ? "true" : "false";
  if (value.is(Value::Kind::text)) return in_quotes(value.text);
  if (value.is(Value::Kind::real)) {
    const std::string digits = fmt::format("{}", value.real);
    return digits.find_first_of(".en") == std::string::npos ? digits + ".0" : digits;
  }
  const bool table = value.is(Value::Kind::table);
  std::string inside;
  for (std::size_t k = 0; k < value.items.size(); ++k) {
    inside += (k > 0 ? ", " : "") + (table ? as_key(value.keys[k]) + " = " : "") +
              to_inline_toml(value.items[k]);
  }
  if (!table) return "[" + inside + "]";
  return inside.empty() ? "{}" : "{ " + inside + " }";
}

std::string to_toml(const Value& document) {
  std::string top;
  std::string tables;
  for (std::size_t k = 0; k < document.items.size(); ++k) {
    const Value& item = document.items[k];
    if (!item.is(Value::Kind::table)) {
      top += fmt::format("{} = {}\n", as_key(document.keys[k]), to_inline_toml(item));
      continue;
    }
    tables += fmt::format("\n[{}]\n", as_key(document.keys[k]));
    for (std::size_t j = 0; j < item.items.size(); ++j) {
      tables += fmt::format("{} = {}\n", as_key(item.keys[j]), to_inline_toml(item.items[j]));
    }
  }
  return top + tables;
}

Value parse_toml(std::string_view text, const std::string& name) {
  refuse_deep_nesting(text, name);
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
  refuse_deep_nesting(std::string_view(assignment).substr(0, equals), kOverride);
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
