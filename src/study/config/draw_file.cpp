#include "src/study/config/draw_file.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "src/base/text.hpp"
#include "src/data/formats/format.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::string_view kSummaryPrefix = "drawn.";

/// Returns the columns that hold drawn values. In a study's summary they are those with the prefix.
/// In any other table they are all the columns except one that numbers the rows.
ColumnIndices drawn_columns(const Table& table) {
  ColumnIndices prefixed;
  ColumnIndices all;
  bool is_summary = false;
  for (std::size_t c = 0; c < table.columns.size(); ++c) {
    const std::string name = table.name_of(c);
    is_summary = is_summary || name == "status";
    if (name.starts_with(kSummaryPrefix)) prefixed.push_back(c);
    const bool unnamed = table.columns[c].names.empty() || name.empty();
    if (name != "run" && name != "draw" && !(c == 0 && unnamed)) all.push_back(c);
  }
  return is_summary ? prefixed : all;
}

}  // namespace

DrawFile::DrawFile(std::filesystem::path file) : path(std::move(file)) {
  const Table table = read_table(path, {});
  const ColumnIndices columns = drawn_columns(table);
  if (columns.empty() || table.columns[columns.front()].names.empty())
    throw InputError(table.name + " must have a header that names its values, such as plant.mass");
  warnings = table.warnings;
  values.resize(std::ssize(table.columns.front().values), std::ssize(columns));
  for (const std::size_t c : columns) {
    std::string name(trimmed(table.name_of(c)));
    if (name.starts_with(kSummaryPrefix)) name.erase(0, kSummaryPrefix.size());
    if (std::ranges::count(names, name) > 0)
      throw InputError(fmt::format("{} has the column {} twice", table.name, excerpt(name)));
    const std::vector<double>& own = table.checked(c, false, warnings).values;
    const auto lacking = std::ranges::find_if_not(own, [](double v) { return std::isfinite(v); });
    if (lacking != own.end()) {
      throw InputError(fmt::format("{}, {}: {} must be a finite number", table.name,
                                   table.place_of(lacking - own.begin()), excerpt(name)));
    }
    values.col(std::ssize(names)) = Eigen::VectorXd::Map(own.data(), values.rows());
    names.push_back(name);
  }
  // In a verification's summary, only the loops of the probability analysis are random draws.
  for (std::size_t c = 0; c < table.columns.size(); ++c) {
    if (table.name_of(c) != "analysis") continue;
    std::vector<Eigen::Index> drawn;
    for (Eigen::Index row = 0; row < values.rows(); ++row) {
      const std::string* word = table.columns[c].word_at(row);
      if (word != nullptr && *word == "probability") drawn.push_back(row);
    }
    if (drawn.empty())
      throw InputError(table.name +
                       " has no loops of the probability analysis, which alone are draws");
    values = values(drawn, Eigen::all).eval();
  }
}

}  // namespace deepcgs::detail
