// The results of Dymola and OpenModelica. `name` lists the variables, and `dataInfo` gives each
// one's matrix and column, with a sign for an alias. "binTrans" files hold every matrix transposed.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "src/data/formats/mat_file.hpp"

namespace deepcgs::detail {
namespace {

/// A time is off the output grid if it differs by this fraction of the output interval. The
/// tolerance is wide because Dymola keeps its times in single precision.
constexpr double kOffGrid = 0.01;

struct Oriented {
  const MatValue& value;
  bool transposed;

  std::size_t rows() const { return transposed ? value.columns() : value.rows(); }
  std::size_t columns() const { return transposed ? value.rows() : value.columns(); }
  double operator()(std::size_t i, std::size_t j) const {
    return value.numbers[transposed ? j + i * value.rows() : i + j * value.rows()];
  }
};

/// Returns the rows that are samples. An event adds one row just before it and one just after. Rows
/// between the points of the output grid are left out, provided that no grid point is missing.
std::vector<std::size_t> sample_rows(const Oriented& data, Table& table) {
  std::vector<std::size_t> distinct;
  std::vector<double> time;
  for (std::size_t row = 0; row < data.rows(); ++row) {
    if (row + 1 < data.rows() && data(row + 1, 0) == data(row, 0)) continue;
    distinct.push_back(row);
    time.push_back(data(row, 0));
  }
  // Events only ever shorten a step.
  const double span = time.back() - time.front();
  double longest = 0;
  for (std::size_t k = 1; k < time.size(); ++k) longest = std::max(longest, time[k] - time[k - 1]);
  std::vector<double> whole_steps;
  for (std::size_t k = 1; k < time.size(); ++k) {
    if (time[k] - time[k - 1] > (1 - kOffGrid) * longest)
      whole_steps.push_back(time[k] - time[k - 1]);
  }
  const double interval = std::accumulate(whole_steps.begin(), whole_steps.end(), 0.0) /
                          static_cast<double>(whole_steps.size());
  std::vector<std::size_t> grid;
  for (std::size_t k = 0; k < time.size(); ++k) {
    const double place = (time[k] - time.front()) / interval;
    if (std::abs(place - static_cast<double>(grid.size())) < kOffGrid) grid.push_back(distinct[k]);
  }
  if (grid.size() < 3 || !(static_cast<double>(grid.size()) > span / interval - kOffGrid)) {
    table.warnings.emplace_back(
        "the times lie on no even grid; simulate with a fixed output interval");
    return distinct;
  }
  if (grid.size() < distinct.size())
    table.warnings.push_back(fmt::format("{} rows of events between the samples were left out",
                                         distinct.size() - grid.size()));
  return grid;
}

}  // namespace

std::optional<Table> modelica_table(const MatFile& file, const std::string& name) {
  const MatValue* kind = file.find("Aclass");
  if (kind == nullptr || kind->text() != "Atrajectory") return std::nullopt;
  const auto need = [&](const char* variable, MatValue::Kind wanted) -> const MatValue& {
    const MatValue* found = file.find(variable);
    if (found != nullptr && found->kind == wanted) return *found;
    throw InputError(
        fmt::format("{} is a Modelica result with no {}, so it seems cut short; simulate again",
                    name, variable));
  };
  const bool transposed = kind->text(3) == "binTrans";
  // Version 1.0 has one matrix, with a column for each name.
  const bool direct = kind->text(1) == "1.0";
  const Oriented names{need(direct ? "names" : "name", MatValue::Kind::text), transposed};
  const Oriented data{need(direct ? "data" : "data_2", MatValue::Kind::numbers), transposed};
  const Oriented info{direct ? data.value : need("dataInfo", MatValue::Kind::numbers), transposed};
  const std::string damaged = name + " is a damaged Modelica result; simulate again";
  if (!direct && (info.rows() != names.rows() || info.columns() < 2)) throw InputError(damaged);
  Table table{name, "Modelica result"};
  table.unread = "Parameters and constants are not columns";
  const std::vector<std::size_t> rows = sample_rows(data, table);
  for (std::size_t variable = 0; variable < names.rows(); ++variable) {
    const double place = direct ? static_cast<double>(variable + 1) : info(variable, 1);
    if (!direct && info(variable, 0) != 0 && info(variable, 0) != 2) continue;
    if (!(std::abs(place) >= 1 && std::abs(place) <= static_cast<double>(data.columns())))
      throw InputError(damaged);
    require_room_for_cells(name, rows.size(), table.columns.size() + 1);
    Column& column = table.columns.emplace_back();
    column.names = {names.value.text(variable, transposed)};
    for (const std::size_t row : rows)
      column.values.push_back((place < 0 ? -1 : 1) *
                              data(row, static_cast<std::size_t>(std::abs(place)) - 1));
  }
  if (table.columns.empty()) throw InputError(damaged);
  return table;
}

}  // namespace deepcgs::detail
