// Reads LabVIEW's measurement files. The rows come in segments, each of which has its own header of
// tags or shares the first header.

#include <fmt/format.h>

#include <algorithm>

#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"
#include "src/data/formats/text_table.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::string_view kLabviewMark = "LabVIEW Measurement";

/// With X_Columns set to Multi, each channel has an X_Value of its own.
std::vector<std::string> channel_names(const Fields& cells) {
  std::vector<std::string> names;
  int times = 0;
  for (const std::string_view cell : cells)
    names.push_back(cell == "X_Value" && times++ > 0 ? fmt::format("X_Value_{}", times)
                                                     : std::string(cell));
  return names;
}

}  // namespace

std::optional<Table> read_labview(Source& source) {
  if (!source.bytes.starts_with(kLabviewMark)) return std::nullopt;
  const char after = source.bytes[kLabviewMark.size()];
  Dialect dialect{after == ',' || after == ';' ? after : '\t'};
  LineWriter rows;
  LineReader reader(source.bytes, source.name);
  double start = 0;
  double step = 0;
  double count = 0;
  bool in_rows = false;
  bool special = false;
  char decimal = '.';
  for (std::optional<Line> line; (line = reader.next());) {
    const Fields cells = cells_of(line->text, dialect.separator);
    if (cells.empty()) continue;
    const std::string_view tag = cells[0];
    if (tag == "***Start_Special***" || tag == "***End_Special***")
      special = tag == "***Start_Special***";
    if (special || tag.starts_with("***")) continue;
    if (tag == "X_Value") {
      if (!dialect.headers.empty() && dialect.headers[0] != channel_names(cells)) {
        throw InputError(fmt::format(
            "{}: line {} begins a segment with other channels; save each to a file of its own",
            source.name, line->number));
      }
      dialect.headers = {channel_names(cells)};
      in_rows = true;
    } else if (in_rows && tag != "Channels" && tag != "Notes" && !tag.starts_with("Test_") &&
               !tag.starts_with("UUT_")) {
      std::string& text = rows.at(line->number);
      // With X_Columns set to No, the header alone gives the time.
      std::string time =
          tag.empty() && step > 0 ? fmt::format("{:.17e}", start + step * count++) : "";
      std::ranges::replace(time, '.', decimal);
      (text += time) += line->text;
    } else {
      in_rows = false;
      const double value = cells.size() > 1 ? parse_cell(cells[1]).value : 0;
      if (tag == "Decimal_Separator" && dialect.separator != ',' &&
          line->text.find(',') != std::string_view::npos)
        decimal = ',';
      if (tag == "Delta_X") step = value;
      if (tag == "X0" && value != start) {
        start = value;
        count = 0;
      }
    }
  }
  if (dialect.headers.empty())
    throw InputError(source.name +
                     " is a LabVIEW file with no X_Value line, so it seems cut short");
  dialect.width = dialect.headers[0].size();
  dialect.usual_width = dialect.width - (dialect.headers[0].back() == "Comment" ? 1 : 0);
  source.bytes = rows.finish();
  Table table = parse_rows(source, dialect);
  table.columns[0].aliases = {"time"};
  table.format = "LabVIEW " + table.format;
  return table;
}

}  // namespace deepcgs::detail
