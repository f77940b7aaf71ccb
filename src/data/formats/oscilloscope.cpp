// The exports of Rigol's oscilloscopes, whose first column only counts the samples. The line below
// the names gives the start time and the time increment. Other makes write ordinary tables.

#include <algorithm>

#include "src/data/formats/cell.hpp"
#include "src/data/formats/text_table.hpp"

namespace deepcgs::detail {

std::optional<Table> read_oscilloscope(Source& source) {
  LineReader reader(source.bytes, source.name);
  const std::optional<Line> first = reader.next();
  const std::optional<Line> second = reader.next();
  if (!second || first->text.find("Increment") == std::string_view::npos) return std::nullopt;
  const char separator = first->text.find(';') != std::string_view::npos    ? ';'
                         : first->text.find('\t') != std::string_view::npos ? '\t'
                                                                            : ',';
  const Fields names = cells_of(first->text, separator);
  const Fields settings = cells_of(second->text, separator);
  if (names.size() < 4 || settings.size() != names.size()) return std::nullopt;
  const std::size_t width = names.size() - 2;
  const Cell start = parse_cell(settings[width]);
  const Cell increment = parse_cell(settings[width + 1]);
  if (names[width] != "Start" || names.back() != "Increment" || settings[0] != "Sequence" ||
      increment.kind != Cell::Kind::number)
    return std::nullopt;
  Table table = parse_rows(
      source, {separator, width, width, second->number + 1, {{names.begin(), names.end() - 2}}});
  for (double& value : table.columns[0].values) value = start.value + value * increment.value;
  table.columns[0].aliases = {"time"};
  table.format = "oscilloscope " + table.format;
  return table;
}

}  // namespace deepcgs::detail
