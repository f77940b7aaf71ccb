#include "src/study/config/value.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "deepcgs/errors.hpp"
#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

Value of_kind(Value::Kind kind) {
  Value value;
  value.kind = kind;
  return value;
}

/// Reads a part of a dotted key as an index. The result is past the last item unless the value is a
/// list and the part is a number.
std::size_t index_in(const Value& list, const std::string& part) {
  std::size_t index = list.items.size();
  const char* end = part.data() + part.size();
  const bool whole = std::from_chars(part.data(), end, index).ptr == end;
  return whole && list.is(Value::Kind::list) ? index : list.items.size();
}

/// A dot within double quotes does not split the key.
std::vector<std::string> split_key(const std::string& dotted) {
  std::vector<std::string> parts(1);
  bool quoted = false;
  for (const char c : dotted) {
    if (c == '"')
      quoted = !quoted;
    else if (c == '.' && !quoted)
      parts.emplace_back();
    else
      parts.back() += c;
  }
  for (std::string& part : parts) part = std::string(trimmed(part));
  return parts;
}

}  // namespace

Value Value::of(double number) {
  Value value = of_kind(Kind::real);
  value.real = number;
  return value;
}

Value Value::of(std::int64_t number) {
  Value value = of_kind(Kind::integer);
  value.integer = number;
  return value;
}

Value Value::of(bool flag) {
  Value value = of_kind(Kind::boolean);
  value.integer = flag ? 1 : 0;
  return value;
}

Value Value::of(std::string words) {
  Value value = of_kind(Kind::text);
  value.text = std::move(words);
  return value;
}

Value Value::of(const std::vector<double>& numbers) {
  Value value = list();
  for (const double number : numbers) value.items.push_back(of(number));
  return value;
}

Value Value::list() { return of_kind(Kind::list); }

const Value* Value::find(std::string_view key) const {
  const auto found = std::ranges::find(keys, key);
  return found == keys.end() ? nullptr : &items[found - keys.begin()];
}

Value* Value::find(std::string_view key) {
  return const_cast<Value*>(std::as_const(*this).find(key));
}

Value& Value::put(const std::string& key, Value value) {
  if (Value* existing = find(key)) return *existing = std::move(value);
  keys.push_back(key);
  return items.emplace_back(std::move(value));
}

void Value::erase(std::string_view key) {
  const auto found = std::ranges::find(keys, key);
  if (found == keys.end()) return;
  items.erase(items.begin() + (found - keys.begin()));
  keys.erase(found);
}

const Value* Value::find_dotted(const std::string& dotted) const {
  const Value* node = this;
  for (const std::string& part : split_key(dotted)) {
    const std::size_t index = index_in(*node, part);
    node = index < node->items.size() ? &node->items[index] : node->find(part);
    if (node == nullptr) break;
  }
  return node;
}

void Value::assign(const std::string& dotted, Value value) {
  Value* node = this;
  for (const std::string& part : split_key(dotted)) {
    if (node->is(Kind::table) && !part.empty()) {
      if (node->find(part) == nullptr) node->put(part, {}).where = value.where;
      node = node->find(part);
      continue;
    }
    const std::size_t index = index_in(*node, part);
    if (index >= node->items.size()) {
      throw InputError(
          fmt::format("{}: {} cannot be set, as {} has no part \"{}\"; set the whole value",
                      value.where, dotted, excerpt(to_inline_toml(*node)), part));
    }
    node = &node->items[index];
  }
  *node = std::move(value);
}

std::string first_difference(const Value& before, const Value& after, const std::string& path) {
  const auto describe = [](const std::string& key, const Value* was, const Value* is) {
    const auto show = [](const Value* value) {
      return value != nullptr ? excerpt(to_inline_toml(*value)) : "not set";
    };
    return fmt::format("{} was {} and is now {}", key, show(was), show(is));
  };
  const std::string stem = path.empty() ? "" : path + ".";
  if (before.is(Value::Kind::table) && after.is(Value::Kind::table)) {
    for (const Value* side : {&before, &after}) {
      for (const std::string& key : side->keys) {
        const Value* was = before.find(key);
        const Value* is = after.find(key);
        if (was == nullptr || is == nullptr) return describe(stem + key, was, is);
        if (std::string found = first_difference(*was, *is, stem + key); !found.empty())
          return found;
      }
    }
    return "";
  }
  if (before.is(Value::Kind::list) && after.is(Value::Kind::list) &&
      before.items.size() == after.items.size()) {
    for (std::size_t k = 0; k < before.items.size(); ++k) {
      if (std::string found =
              first_difference(before.items[k], after.items[k], stem + std::to_string(k));
          !found.empty())
        return found;
    }
    return "";
  }
  const bool same = before.kind != after.kind ? before.is_number() && after.is_number() &&
                                                    before.number() == after.number()
                                              : to_inline_toml(before) == to_inline_toml(after);
  return same ? "" : describe(path, &before, &after);
}

}  // namespace deepcgs::detail
