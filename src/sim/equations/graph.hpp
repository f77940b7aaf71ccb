#pragma once

// Formulas as one graph, in which equal subexpressions are one node and constant ones are folded.

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <unordered_map>
#include <vector>

#include "kernels/sim/instructions.hpp"

namespace deepcgs::detail {

class Graph;

/// A node of the graph. The operators on terms drop factors of one and summands of zero, which
/// keeps derivatives sparse. This simplification could hide a NaN, so a user's own formulas are
/// built with Graph::make().
struct Term {
  Graph* graph = nullptr;
  int node = 0;

  std::optional<double> constant() const;
  bool is(double value) const { return constant() == value; }
  Term like(double value) const;
};

Term operator+(Term a, Term b);
Term operator-(Term a, Term b);
Term operator*(Term a, Term b);
Term operator/(Term a, Term b);
inline Term operator*(double a, Term b) { return b.like(a) * b; }
inline Term operator+(Term a, double b) { return a + a.like(b); }
/// Returns a · b + c.
Term multiply_add(Term a, Term b, Term c);
Term select(Term condition, Term yes, Term no);
Term call(Operation operation, Term a);
Term call(Operation operation, Term a, Term b);

/// Maps the slot of a variable to a term.
using Bindings = std::map<int, Term>;

class Graph {
 public:
  /// A graph that grows beyond this many nodes throws InputError.
  static constexpr int kMostNodes = 1'000'000;

  struct Node {
    enum Kind { kConstant, kVariable, kOperation } kind;
    Operation operation = Operation::copy;
    /// The indices of earlier nodes. A variable stores its slot in the first entry.
    std::array<int, 3> operands{};
    double value = 0;
  };

  Graph() = default;
  Graph(const Graph&) = delete;
  Graph& operator=(const Graph&) = delete;

  const Node& operator[](int node) const { return nodes_[node]; }
  Term constant(double value);
  Term variable(int slot);
  Term make(Operation operation, Term a, Term b, Term c);

  /// Returns the nodes of the terms and all the nodes that they depend on, in increasing order.
  std::vector<int> needed_by(const std::vector<Term>& terms) const;
  /// The slots of the variables that the term reads.
  std::vector<int> slots_read(Term term) const;
  /// Returns the terms with the variables in `values` replaced.
  std::vector<Term> substitute(const std::vector<Term>& terms, const Bindings& values);
  /// Returns the derivatives of the terms with respect to one variable. A jump has zero slope.
  std::vector<Term> differentiate(const std::vector<Term>& terms, int slot);

 private:
  using Key = std::array<std::int64_t, 4>;
  struct Hash {
    std::size_t operator()(const Key& key) const;
  };

  Term add(const Key& key, const Node& node);

  std::vector<Node> nodes_;
  std::unordered_map<Key, int, Hash> known_;
};

}  // namespace deepcgs::detail
