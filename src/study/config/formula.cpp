#include "src/study/config/formula.hpp"

#include <fmt/format.h>
#include <muParser.h>

#include <algorithm>
#include <array>
#include <numbers>

#include "deepcgs/errors.hpp"
#include "kernels/control/scheduler.hpp"
#include "src/study/config/rounding.hpp"

namespace deepcgs::detail {
namespace {

/// Numbers that differ by this fraction are equal, so that no edge is lost to rounding.
constexpr double kEqualFraction = 1e-13;
/// The magnitude of the time at which this thread evaluates a waveform. It scales the allowance for
/// rounding in the argument of step().
thread_local double size_of_time = 0;

/// The two-character operators come first, and the last four are the inequalities.
constexpr std::array<std::string_view, 6> kComparisons = {"==", "!=", "<=", ">=", "<", ">"};

/// Evaluates a chain of comparisons. The arguments alternate between operands and indices into
/// kComparisons.
double all_hold(const double* arguments, int count) {
  for (int k = 0; k + 2 < count; k += 2) {
    const double a = arguments[k];
    const double b = arguments[k + 2];
    const bool equal =
        a == b || std::abs(a - b) < kEqualFraction * std::min(std::abs(a), std::abs(b));
    const std::array holds = {equal,          !equal,          equal || a < b,
                              equal || a > b, !equal && a < b, !equal && a > b};
    if (!holds.at(std::min<std::size_t>(std::lround(arguments[k + 1]), holds.size() - 1))) return 0;
  }
  return 1;
}

double whole_part(double x) {
  const double nearest = std::round(x);
  return std::abs(x - nearest) <= kEqualFraction * std::max(std::abs(x), 1.0) ? nearest
                                                                              : std::floor(x);
}

/// The operands and comparisons since the last bracket, comma or logical operator.
struct Chain {
  std::string before;
  Names operands{""};
  std::vector<std::size_t> comparisons;

  void close(std::string_view ending) {
    // An equality among several comparisons compares their results, as it does in muparser.
    const bool called =
        comparisons.size() == 1 || (!comparisons.empty() && std::ranges::min(comparisons) >= 2);
    before += (called ? "all_hold(" : "") + operands.front();
    for (std::size_t k = 0; k < comparisons.size(); ++k) {
      before += called ? fmt::format(",{},", comparisons[k]) : kComparisons.at(comparisons[k]);
      before += operands[k + 1];
    }
    (before += called ? ")" : "") += ending;
    operands = {""};
    comparisons.clear();
  }
};

/// Rewrites the comparisons of a valid formula as calls of all_hold(). Otherwise muparser would
/// read 2 < t < 4 as (2 < t) < 4.
std::string with_chains_called(std::string_view text) {
  std::vector<Chain> open(1);
  while (!text.empty()) {
    const auto* comparison = std::ranges::find_if(
        kComparisons, [&](std::string_view sign) { return text.starts_with(sign); });
    const std::string_view token =
        comparison != kComparisons.end() ? *comparison : text.substr(0, 1);
    text.remove_prefix(token.size());
    if (comparison != kComparisons.end()) {
      open.back().comparisons.push_back(comparison - kComparisons.begin());
      open.back().operands.emplace_back();
    } else if (token == "(") {
      open.emplace_back().before = token;
    } else if (token == ")" && open.size() > 1) {
      open.back().close(token);
      open.end()[-2].operands.back() += open.back().before;
      open.pop_back();
    } else if (token.find_first_of(",?:&|") == 0) {
      open.back().close(token);
    } else {
      open.back().operands.back() += token;
    }
  }
  open.back().close("");
  return open.back().before;
}

std::string alias_of(std::size_t variable) { return fmt::format("column_{}_", variable); }

/// Replaces each variable whose name has characters outside `letters`, such as max_change_pump-2,
/// by an alias. Where several names match, the longest is taken.
std::string with_aliases(std::string_view text, const Names& variables, std::string_view letters) {
  const auto in_name = [&](std::size_t at) {
    return at < text.size() && letters.find(text[at]) != std::string_view::npos;
  };
  std::string result;
  for (std::size_t at = 0; at < text.size();) {
    std::size_t length = 0;
    std::string alias;
    for (std::size_t k = 0; k < variables.size() && !in_name(at - 1); ++k) {
      const std::string& name = variables[k];
      if (name.size() <= length || !text.substr(at).starts_with(name) || in_name(at + name.size()))
        continue;
      length = name.size();
      alias = name.find_first_not_of(letters) == std::string::npos ? name : alias_of(k);
    }
    result += length > 0 ? alias : text.substr(at, 1);
    at += std::max<std::size_t>(length, 1);
  }
  return result;
}

/// muparser would read `t = 5` as an assignment to t.
void refuse_assignment(std::string_view text, const std::string& place) {
  for (std::size_t at = 0; (at = text.find_first_of("=<>!", at)) != std::string_view::npos;) {
    const bool pair = text.substr(at + 1).starts_with('=');
    if (text[at] == '=' && !pair)
      throw InputError(place + " has a lone =, which would assign; write == to compare");
    at += pair ? 2 : 1;
  }
}

}  // namespace

template <class Work>
double Formula::guarded(const Work& work) const {
  try {
    return work();
  } catch (const mu::ParserError& error) {
    throw InputError(
        fmt::format("{} is not a formula in {}: {}", place_, subject_, error.GetMsg()));
  }
}

Formula::Formula(const std::string& text, const Names& variables, std::string place,
                 std::string subject)
    : place_(std::move(place)),
      subject_(std::move(subject)),
      values_(variables.size()),
      parser_(std::make_unique<mu::Parser>()) {
  const auto is_dotted = [](const std::string& name) {
    return name.find('.') != std::string::npos;
  };
  if (std::ranges::any_of(variables, is_dotted))
    parser_->DefineNameChars((std::string(parser_->ValidNameChars()) + ".").c_str());
  const std::string letters = parser_->ValidNameChars();
  const std::string spelt = with_aliases(text, variables, letters);
  refuse_assignment(spelt, place_);
  for (std::size_t k = 0; k < variables.size(); ++k) {
    const bool plain = variables[k].find_first_not_of(letters) == std::string::npos;
    parser_->DefineVar(plain ? variables[k] : alias_of(k), &values_[k]);
  }
  parser_->DefineConst("pi", std::numbers::pi);
  parser_->DefineFun("smoothstep", smooth_step);
  parser_->DefineFun(
      "step", +[](double x) { return x >= -kEqualFraction * size_of_time ? 1.0 : 0.0; });
  parser_->DefineFun("floor", whole_part);
  parser_->DefineFun(
      "mod", +[](double x, double period) {
        return as_decimal(x - period * whole_part(x / period), std::abs(x) + std::abs(period));
      });
  // The user's text is parsed before it is rewritten, so that errors give the right positions.
  guarded([&] {
    parser_->SetExpr(spelt);
    return parser_->Eval();
  });
  if (parser_->GetNumResults() != 1)
    throw InputError(place_ + " has a comma outside a function; write decimals with a point");
  parser_->DefineFun("all_hold", all_hold);
  guarded([&] {
    parser_->SetExpr(with_chains_called(spelt));
    return parser_->Eval();
  });
}

Formula::~Formula() = default;

double Formula::operator()(std::span<const double> values) {
  std::ranges::copy(values, values_.begin());
  size_of_time = values.size() == 1 ? std::abs(values[0]) : 0;
  const double value = guarded([&] { return parser_->Eval(); });
  size_of_time = 0;
  return value;
}

}  // namespace deepcgs::detail
