#include "src/study/config/formula.hpp"

#include <fmt/format.h>
#include <muParser.h>

#include <algorithm>
#include <numbers>

#include "deepcgs/errors.hpp"
#include "kernels/control/scheduler.hpp"

namespace deepcgs::detail {
namespace {

/// muparser would take `t = 5` to set t.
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
  refuse_assignment(text, place_);
  const auto is_dotted = [](const std::string& name) {
    return name.find('.') != std::string::npos;
  };
  if (std::ranges::any_of(variables, is_dotted))
    parser_->DefineNameChars((std::string(parser_->ValidNameChars()) + ".").c_str());
  for (std::size_t k = 0; k < variables.size(); ++k) {
    if (variables[k].find_first_not_of(parser_->ValidNameChars()) == std::string::npos)
      parser_->DefineVar(variables[k], &values_[k]);
  }
  parser_->DefineConst("pi", std::numbers::pi);
  parser_->DefineFun("smoothstep", smooth_step);
  parser_->DefineFun(
      "step", +[](double x) { return x >= 0 ? 1.0 : 0.0; });
  parser_->DefineFun(
      "floor", +[](double x) { return std::floor(x); });
  parser_->DefineFun(
      "mod", +[](double x, double period) { return x - period * std::floor(x / period); });
  guarded([&] {
    parser_->SetExpr(text);
    return parser_->Eval();
  });
  if (parser_->GetNumResults() != 1)
    throw InputError(place_ + " has a comma outside a function; write decimals with a point");
}

Formula::~Formula() = default;

double Formula::operator()(std::span<const double> values) {
  std::ranges::copy(values, values_.begin());
  return guarded([&] { return parser_->Eval(); });
}

}  // namespace deepcgs::detail
