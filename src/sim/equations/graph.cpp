#include "src/sim/equations/graph.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <numbers>
#include <unordered_set>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

/// The derivative of y = operation(a) with respect to a.
Term slope_of(Operation operation, Term a, Term y) {
  const Term one = a.like(1);
  const auto root = [](Term square) { return call(Operation::sqrt, square); };
  switch (operation) {
    // clang-format off
    case Operation::copy: return one;
    case Operation::abs: return select(call(Operation::less, a, a.like(0)), a.like(-1), one);
    case Operation::sqrt: return a.like(0.5) / y;
    case Operation::exp: return y;
    case Operation::log: return one / a;
    case Operation::log2: return a.like(std::numbers::log2e) / a;
    case Operation::log10: return a.like(std::numbers::log10e) / a;
    case Operation::sin: return call(Operation::cos, a);
    case Operation::cos: return -1 * call(Operation::sin, a);
    case Operation::tan: return one + y * y;
    case Operation::asin: return one / root(one - a * a);
    case Operation::acos: return a.like(-1) / root(one - a * a);
    case Operation::sinh: return call(Operation::cosh, a);
    case Operation::cosh: return call(Operation::sinh, a);
    case Operation::tanh: return one - y * y;
    case Operation::asinh: return one / root(a * a + one);
    case Operation::acosh: return one / root(a * a - one);
    case Operation::atanh: return one / (one - a * a);
    default: return a.like(0);
      // clang-format on
  }
}

/// The derivative of y = operation(x), from those of its operands.
Term chain_rule(Operation operation, Term y, const std::array<Term, 3>& x,
                const std::array<Term, 3>& dx) {
  const auto& [a, b, c] = x;
  const auto& [da, db, dc] = dx;
  switch (operation) {
    // clang-format off
    case Operation::add: return da + db;
    case Operation::subtract: return da - db;
    case Operation::multiply: return da * b + a * db;
    case Operation::divide: return (da - y * db) / b;
    case Operation::multiply_add: return da * b + a * db + dc;
    case Operation::min: return select(call(Operation::less, a, b), da, db);
    case Operation::max: return select(call(Operation::less, b, a), da, db);
    case Operation::select: return select(a, db, dc);
    case Operation::atan2: return (da * b - a * db) / (a * a + b * b);
    // clang-format on
    case Operation::pow:
      return da * b * call(Operation::pow, a, b + -1) + db * y * call(Operation::log, a);
    default:
      return da * slope_of(operation, a, y);
  }
}

}  // namespace

std::optional<double> Term::constant() const {
  const Graph::Node& own = (*graph)[node];
  return own.kind == Graph::Node::kConstant ? std::optional(own.value) : std::nullopt;
}

Term Term::like(double value) const { return graph->constant(value); }

Term call(Operation operation, Term a) { return a.graph->make(operation, a, a, a); }
Term call(Operation operation, Term a, Term b) { return a.graph->make(operation, a, b, a); }

Term operator+(Term a, Term b) { return a.is(0) ? b : b.is(0) ? a : call(Operation::add, a, b); }
Term operator-(Term a, Term b) { return b.is(0) ? a : call(Operation::subtract, a, b); }
Term operator/(Term a, Term b) { return a.is(0) || b.is(1) ? a : call(Operation::divide, a, b); }

Term operator*(Term a, Term b) {
  if (a.is(0) || b.is(1)) return a;
  return b.is(0) || a.is(1) ? b : call(Operation::multiply, a, b);
}

Term multiply_add(Term a, Term b, Term c) {
  const bool plain = a.is(0) || b.is(0) || c.is(0) || a.is(1) || b.is(1);
  return plain ? a * b + c : a.graph->make(Operation::multiply_add, a, b, c);
}

Term select(Term condition, Term yes, Term no) {
  return yes.node == no.node ? yes : yes.graph->make(Operation::select, condition, yes, no);
}

std::size_t Graph::Hash::operator()(const Key& key) const {
  return std::hash<std::string_view>()({reinterpret_cast<const char*>(key.data()), sizeof(key)});
}

Term Graph::add(const Key& key, const Node& node) {
  const auto [found, fresh] = known_.try_emplace(key, nodes_.size());
  if (fresh && nodes_.size() == kMostNodes) {
    throw InputError(
        fmt::format("the equations and their integrator need more than the limit of {} operations",
                    kMostNodes));
  }
  if (fresh) nodes_.push_back(node);
  return {this, found->second};
}

Term Graph::constant(double value) {
  return add({-1, std::bit_cast<std::int64_t>(value)}, {.kind = Node::kConstant, .value = value});
}

Term Graph::variable(int slot) {
  return add({-2, slot}, {.kind = Node::kVariable, .operands = {slot}});
}

Term Graph::make(Operation operation, Term a, Term b, Term c) {
  const std::optional<double> first = a.constant();
  if (first && operation == Operation::select) return std::isnan(*first) ? a : *first != 0 ? b : c;
  const std::optional<double> second = b.constant();
  const std::optional<double> third = c.constant();
  if (first && second && third) return constant(apply(operation, *first, *second, *third));
  return add({static_cast<int>(operation), a.node, b.node, c.node},
             {Node::kOperation, operation, {a.node, b.node, c.node}});
}

std::vector<int> Graph::needed_by(const std::vector<Term>& terms) const {
  std::vector<int> needed;
  std::unordered_set<int> seen;
  const auto need = [&](int node) {
    if (seen.insert(node).second) needed.push_back(node);
  };
  for (const Term term : terms) need(term.node);
  for (std::size_t next = 0; next < needed.size();) {
    const Node& node = nodes_[needed[next++]];
    if (node.kind == Node::kOperation) std::ranges::for_each(node.operands, need);
  }
  std::ranges::sort(needed);
  return needed;
}

std::vector<int> Graph::slots_read(Term term) const {
  std::vector<int> slots;
  for (const int node : needed_by({term})) {
    if (nodes_[node].kind == Node::kVariable) slots.push_back(nodes_[node].operands[0]);
  }
  return slots;
}

std::vector<Term> Graph::substitute(const std::vector<Term>& terms, const Bindings& values) {
  std::unordered_map<int, Term> made;
  for (const int index : needed_by(terms)) {
    const Node node = nodes_[index];
    const auto [a, b, c] = node.operands;
    made[index] = node.kind == Node::kOperation ? make(node.operation, made[a], made[b], made[c])
                  : node.kind == Node::kVariable && values.contains(a) ? values.at(a)
                                                                       : Term{this, index};
  }
  std::vector<Term> results(terms.size());
  std::ranges::transform(terms, results.begin(), [&](Term term) { return made[term.node]; });
  return results;
}

std::vector<Term> Graph::differentiate(const std::vector<Term>& terms, int slot) {
  std::unordered_map<int, Term> slopes;
  for (const int index : needed_by(terms)) {
    const Node node = nodes_[index];
    const auto [a, b, c] = node.operands;
    if (node.kind != Node::kOperation) {
      slopes[index] = constant(node.kind == Node::kVariable && a == slot ? 1 : 0);
    } else if (slopes[a].is(0) && slopes[b].is(0) && slopes[c].is(0)) {
      slopes[index] = constant(0);
    } else {
      slopes[index] = chain_rule(node.operation, {this, index}, {{{this, a}, {this, b}, {this, c}}},
                                 {slopes[a], slopes[b], slopes[c]});
    }
  }
  std::vector<Term> results(terms.size());
  std::ranges::transform(terms, results.begin(), [&](Term term) { return slopes[term.node]; });
  return results;
}

}  // namespace deepcgs::detail
