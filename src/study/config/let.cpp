#include "src/study/config/let.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "src/base/text.hpp"
#include "src/study/config/formula.hpp"

namespace deepcgs::detail {
namespace {

bool is_in_let_name(char c) { return is_letter(c) || is_digit(c) || c == '_'; }

void bind_texts(Value& value, const std::shared_ptr<Lets>& lets) {
  if (value.is(Value::Kind::text)) value.lets = lets;
  for (Value& item : value.items) bind_texts(item, lets);
}

}  // namespace

std::shared_ptr<Lets> bind_lets(Value& document) {
  Value* table = document.find("let");
  if (table == nullptr) return nullptr;
  const Section section({table, "let"}, table->keys);
  auto lets = std::make_shared<Lets>(Lets{table->keys, {}, {}});
  for (const std::string& name : lets->names) {
    const Field field = section.need(name, "");
    if (name.empty() || !is_letter(name[0]) || !std::ranges::all_of(name, is_in_let_name) ||
        name == "t" || name == "pi")
      field.fail("must have a name of letters, digits and underscores, other than t and pi");
    lets->values.push_back(field.finite());
  }
  for (const char* name : {"plant", "data", "controller", "schedule", "scenario", "monte_carlo",
                           "sensors", "actuators", "metrics"}) {
    if (Value* own = document.find(name)) bind_texts(*own, lets);
  }
  // These keys take no formula. The runs are numbered before any point is read, and a seed that
  // followed a swept [let] name would be ranked as a setting.
  for (const auto& [name, key] :
       {std::pair{"monte_carlo", "runs"}, {"monte_carlo", "seed"}, {"data", "seed"}}) {
    if (Value* own = document.find(name); own != nullptr && own->find(key) != nullptr)
      own->find(key)->lets.reset();
  }
  return lets;
}

const std::string& with_lets(const Field& field, const Names& own) {
  const std::string text = field.text();
  Value& value = *field.value;
  const std::shared_ptr<Lets> lets = std::move(value.lets);
  if (!lets) return value.text;
  value.formula = std::exchange(value.text, "");
  // A dot counts as part of a word, so that a number such as 1.e3 is not split.
  const auto is_in_word = [](char c) {
    return is_in_let_name(c) || c == '.' || static_cast<unsigned char>(c) > 0x7f;
  };
  for (auto first = text.begin(); first != text.end();) {
    const std::string word(first,
                           std::max(std::find_if_not(first, text.end(), is_in_word), first + 1));
    first += std::ssize(word);
    const auto found = std::ranges::find(lets->names, word);
    const bool is_let = found != lets->names.end() && std::ranges::count(own, word) == 0 &&
                        (first == text.end() || *first != '(');
    value.text += is_let ? fmt::format("({})", lets->values[found - lets->names.begin()]) : word;
    if (is_let) lets->used.insert(word);
  }
  return value.text;
}

void work_out(const Field& field) {
  Value& value = *field.value;
  const std::shared_ptr<Lets> lets = value.lets;
  if (!lets) return;
  const double number = Formula(value.text, lets->names, value.where + ": " + field.key,
                                fmt::format("{}", fmt::join(lets->names, ", ")))(lets->values);
  with_lets(field);
  value.kind = Value::Kind::real;
  value.real = number;
  value.may_round = true;
}

void restore_formulas(Value& document) {
  document.lets.reset();
  if (!document.formula.empty()) {
    document.kind = Value::Kind::text;
    document.text = std::exchange(document.formula, "");
    document.real = 0;
    document.integer = 0;
  }
  std::ranges::for_each(document.items, restore_formulas);
}

}  // namespace deepcgs::detail
