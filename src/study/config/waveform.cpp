#include "src/study/config/waveform.hpp"

#include <fmt/format.h>
#include <muParser.h>

#include <algorithm>
#include <numbers>

#include "kernels/control/scheduler.hpp"
#include "src/data/formats/table.hpp"

namespace deepcgs::detail {
namespace {

class Formula {
 public:
  Formula(const std::string& text, const std::string& place) : place_(place) {
    parser_.DefineVar("t", &t_);
    parser_.DefineConst("pi", std::numbers::pi);
    parser_.DefineFun("smoothstep", smooth_step);
    parser_.DefineFun(
        "step", +[](double x) { return x >= 0 ? 1.0 : 0.0; });
    parser_.DefineFun(
        "floor", +[](double x) { return std::floor(x); });
    parser_.DefineFun(
        "mod", +[](double x, double period) { return x - period * std::floor(x / period); });
    guarded([&] {
      parser_.SetExpr(text);
      return parser_.Eval();
    });
    if (parser_.GetNumResults() != 1)
      throw InputError(place_ + " has a comma outside a function; write decimals with a point");
  }

  double at(double t) {
    t_ = t;
    const double value = guarded([&] { return parser_.Eval(); });
    if (!std::isfinite(value))
      throw InputError(
          fmt::format("{} gives {} at t = {:g}; it must stay finite", place_, value, t));
    return value;
  }

 private:
  template <class Work>
  double guarded(const Work& work) const {
    try {
      return work();
    } catch (const mu::ParserError& error) {
      throw InputError(fmt::format("{} is not a formula in t: {}", place_, error.GetMsg()));
    }
  }

  std::string place_;
  double t_ = 0;
  mu::Parser parser_;
};

}  // namespace

std::string column_name(const Field& field) {
  return field.value->is_number() ? std::to_string(field.count(1)) : field.text();
}

Waveform::Waveform(const Field& field, const std::filesystem::path& folder)
    : place_(field.value->where + ": " + field.key) {
  if (field.value->is(Value::Kind::text)) {
    formula_ = field.text();
    const Formula checked(formula_, place_);
  } else if (field.value->is(Value::Kind::table)) {
    read_file(field, folder);
  } else if (field.value->is(Value::Kind::list)) {
    const Eigen::MatrixXd points = field.matrix();
    if (points.cols() != 2) field.fail("must be a list of [t, value] points");
    times_.assign(points.col(0).begin(), points.col(0).end());
    values_.assign(points.col(1).begin(), points.col(1).end());
  } else {
    values_ = {field.finite()};
  }
  if (!std::ranges::is_sorted(times_)) field.fail("has times that run backwards; sort them");
}

void Waveform::read_file(const Field& field, const std::filesystem::path& folder) {
  const Section section(field, {"file", "time", "column", "decimal"});
  file_ = resolve_path(section.need("file", "the path of a table"), folder);
  const std::optional<Field> decimal = section.find("decimal");
  const Table table = read_table(file_, decimal ? ".,"[decimal->choice({".", ","})] : '\0');
  const auto read = [&](const char* key, int fallback) {
    const Column& column =
        table.columns[table.find(column_name(section.get(key, fallback))).front()];
    if (!column.fault.empty()) throw InputError(table.name + ", " + column.fault);
    const auto missing =
        std::ranges::find_if(column.values, [](double v) { return !std::isfinite(v); });
    if (missing != column.values.end()) {
      field.fail(fmt::format("lacks a value at {} of {}; fill it in, or remove the row",
                             table.place_of(missing - column.values.begin()), table.name));
    }
    return column.values;
  };
  times_ = read("time", 1);
  values_ = read("column", 2);
  if (times_.empty() || times_.size() != values_.size())
    field.fail("needs as many times as values, and at least one");
}

double Waveform::interpolate(double t) const {
  const auto next = static_cast<std::size_t>(std::ranges::upper_bound(times_, t) - times_.begin());
  if (next == 0) return values_.front();
  if (next == times_.size()) return values_.back();
  return std::lerp(values_[next - 1], values_[next],
                   (t - times_[next - 1]) / (times_[next] - times_[next - 1]));
}

void Waveform::sample(int first, int count, double dt, double* values, std::size_t stride) const {
  std::optional<Formula> formula;
  if (!formula_.empty()) formula.emplace(formula_, place_);
  for (int k = 0; k < count; ++k) {
    const double t = (first + k) * dt;
    values[k * stride] = formula ? formula->at(t) : interpolate(t);
  }
}

}  // namespace deepcgs::detail
