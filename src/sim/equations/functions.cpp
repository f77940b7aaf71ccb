#include "src/sim/equations/functions.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

using Arguments = std::span<const Term>;

struct Function {
  std::string_view name;
  std::size_t arguments;  ///< The number of arguments, or zero if any number is allowed.
  Term (*make)(System& system, Arguments x);
};

template <Operation kOperation>
Term plain(System& /*system*/, Arguments x) {
  return call(kOperation, x.front(), x.back());
}

template <Operation kOperation>
Term of_all(System& system, Arguments x) {
  Term result = x.front();
  for (const Term next : x.subspan(1))
    result =
        kOperation == Operation::add ? result + next : system.extreme(kOperation, result, next);
  return result;
}

Term sign_of(System& system, Arguments x) {
  const Term zero = x[0].like(0);
  return system.compare(Operation::less, zero, x[0]) - system.compare(Operation::less, x[0], zero);
}

Term smooth_step_of(System& system, Arguments x) {
  const Term s = system.extreme(Operation::min, system.extreme(Operation::max, x[0], x[0].like(0)),
                                x[0].like(1));
  return s * s * s * (s * (6 * s + -15) + 10);
}

Term remainder_of(System& system, Arguments x) {
  const Term periods = system.whole_part(call(Operation::divide, x[0], x[1]));
  const Term rest = x[0] - call(Operation::multiply, x[1], periods);
  // Where the whole part has been rounded up, the remainder would have the wrong sign.
  return select(call(Operation::less, rest * x[1], rest.like(0)), rest.like(0), rest);
}

constexpr auto kFunctions = std::to_array<Function>({
    {"abs", 1, [](System& system, Arguments x) { return system.magnitude(x[0]); }},
    {"acos", 1, plain<Operation::acos>},
    {"acosh", 1, plain<Operation::acosh>},
    {"asin", 1, plain<Operation::asin>},
    {"asinh", 1, plain<Operation::asinh>},
    {"atan", 1, [](System&, Arguments x) { return call(Operation::atan2, x[0], x[0].like(1)); }},
    {"atan2", 2, plain<Operation::atan2>},
    {"atanh", 1, plain<Operation::atanh>},
    {"avg", 0,
     [](System& system, Arguments x) {
       return of_all<Operation::add>(system, x) / x[0].like(static_cast<double>(x.size()));
     }},
    {"cos", 1, plain<Operation::cos>},
    {"cosh", 1, plain<Operation::cosh>},
    {"exp", 1, plain<Operation::exp>},
    {"floor", 1, [](System& system, Arguments x) { return system.whole_part(x[0]); }},
    {"ln", 1, plain<Operation::log>},
    {"log", 1, plain<Operation::log>},
    {"log10", 1, plain<Operation::log10>},
    {"log2", 1, plain<Operation::log2>},
    {"max", 0, of_all<Operation::max>},
    {"min", 0, of_all<Operation::min>},
    {"mod", 2, remainder_of},
    {"pow", 2, [](System&, Arguments x) { return System::power(x[0], x[1]); }},
    {"rint", 1, [](System& system, Arguments x) { return system.whole_part(x[0] + 0.5); }},
    {"sign", 1, sign_of},
    {"sin", 1, plain<Operation::sin>},
    {"sinh", 1, plain<Operation::sinh>},
    {"smoothstep", 1, smooth_step_of},
    {"sqrt", 1, plain<Operation::sqrt>},
    {"step", 1,
     [](System& system, Arguments x) {
       return system.compare(Operation::less_equal, x[0].like(0), x[0]);
     }},
    {"sum", 0, of_all<Operation::add>},
    {"tan", 1, plain<Operation::tan>},
    {"tanh", 1, plain<Operation::tanh>},
});

}  // namespace

Term call_function(System& system, const Token& name, std::span<const Term> arguments) {
  const auto* function = std::ranges::find(kFunctions, name.text, &Function::name);
  if (function == kFunctions.end()) {
    std::vector<std::string_view> names(kFunctions.size());
    std::ranges::transform(kFunctions, names.begin(), &Function::name);
    name.fail(
        fmt::format("{} is not a function; a product needs a *, and the functions are delay, {}",
                    excerpt(name.text), fmt::join(names, ", ")));
  }
  if (function->arguments != 0 && function->arguments != arguments.size()) {
    name.fail(fmt::format("{} takes {} argument{}, not {}; a decimal is written with a point",
                          name.text, function->arguments, function->arguments > 1 ? "s" : "",
                          arguments.size()));
  }
  return function->make(system, arguments);
}

}  // namespace deepcgs::detail
