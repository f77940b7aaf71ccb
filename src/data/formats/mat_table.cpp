// Turns the vectors and matrices of a MATLAB file into columns. Simulink and dSPACE keep each
// signal's samples in a structure, beside its label.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <span>

#include "src/base/text.hpp"
#include "src/data/formats/mat_file.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kListedUnread = 5;

struct Place {
  std::string path;
  std::string label;
  /// Whether the value is inside an array of structures or cells, where a field's name is not
  /// unique.
  bool indexed = false;
};

std::string label_among(std::span<const MatValue> fields) {
  for (const char* key : {"label", "Name", "name", "signalName", "blockName"}) {
    const auto field = std::ranges::find(fields, key, &MatValue::name);
    std::string label = field != fields.end() ? field->text() : "";
    // Simulink brackets a name that a line has inherited.
    if (label.starts_with('<') && label.ends_with('>')) label = label.substr(1, label.size() - 2);
    if (!label.empty()) return label;
  }
  return "";
}

class MatColumns {
 public:
  explicit MatColumns(Table& table) : table_(table) {}

  void add(const MatValue& value, const Place& place) {
    if (value.kind == MatValue::Kind::numbers) return add_numbers(value, place);
    const bool cells = value.kind == MatValue::Kind::cells;
    const bool indexed = cells || value.items.size() > value.fields;
    for (std::size_t first = 0; first + value.fields <= value.items.size() && value.fields > 0;
         first += value.fields) {
      const std::span<const MatValue> fields = std::span(value.items).subspan(first, value.fields);
      const std::string element =
          place.path + (!indexed ? ""
                                 : fmt::format(fmt::runtime(cells ? "{{{}}}" : "({})"),
                                               first / value.fields + 1));
      const std::string label = label_among(fields);
      for (const MatValue& field : fields) {
        const bool samples = folded(field.name) == "values" || folded(field.name) == "data";
        add(field, {cells ? element : element + "." + field.name, samples ? label : "",
                    place.indexed || indexed});
      }
    }
  }

  /// Plain vectors and matrices come first, so that their column numbers do not depend on the other
  /// variables.
  void finish() { std::ranges::move(later_, std::back_inserter(table_.columns)); }

 private:
  void add_numbers(const MatValue& value, const Place& place) {
    // Simulink logs a signal that is a matrix with time along the last axis.
    const bool stacked = value.dims.size() > 2 && value.dims.back() > 1;
    const bool wide = stacked || value.columns() > value.rows();
    const std::size_t length =
        stacked ? value.dims.back() : std::max(value.rows(), value.columns());
    const std::size_t width = value.numbers.size() / length;
    if (length < 2) return;
    if (table_.columns.size() + later_.size() + width > kMaxLogColumns)
      throw InputError(fmt::format("{} has more than the limit of {} columns; save fewer variables",
                                   table_.name, kMaxLogColumns));
    for (std::size_t c = 0; c < width; ++c) {
      Column& column = (stacked || place.indexed ? later_ : table_.columns).emplace_back();
      const auto part = [&](const std::string& whole) {
        return width == 1 ? whole : fmt::format("{}_{}", whole, c + 1);
      };
      column.names = {part(place.path)};
      if (!place.indexed) column.names.push_back(part(value.name));
      column.aliases = {place.path, place.indexed ? "" : value.name, place.label};
      if (!place.label.empty() && width > 1) column.names.push_back(part(place.label));
      if (wide && !stacked && width > 1 && c == 0)
        column.doubt = fmt::format("{} is {}×{}, so time was taken to run along its columns",
                                   place.path, width, length);
      column.values.reserve(length);
      for (std::size_t row = 0; row < length; ++row)
        column.values.push_back(value.numbers[wide ? c + row * width : row + c * length]);
    }
  }

  Table& table_;
  std::vector<Column> later_;
};

/// Version 4 has no signature, and a .mat file saved with -ascii is text.
bool is_mat_file(const Source& source) {
  const std::string name = folded(source.name);
  const std::string_view head = std::string_view(source.bytes).substr(0, 128);
  if (head.starts_with("MATLAB ") && head.find("MAT-file") != std::string_view::npos &&
      head.size() < 128)
    throw InputError(source.name + " is a MATLAB file that is cut short; save or copy it again");
  return has_mat_header(source.bytes) || ((name.ends_with(".mat") || name.ends_with(".mat.gz")) &&
                                          head.substr(0, 4).find('\0') != std::string_view::npos);
}

}  // namespace

std::optional<Table> read_mat(Source& source) {
  if (!is_mat_file(source)) return std::nullopt;
  const MatFile file = load_mat_file(source);
  if (std::optional<Table> result = modelica_table(file, source.name)) return result;
  Table table{source.name, "MATLAB file"};
  MatColumns columns(table);
  for (const MatValue& variable : file.variables) columns.add(variable, {variable.name, ""});
  columns.finish();
  if (!file.unread.empty()) {
    table.unread = fmt::format(
        "It holds what cannot be read: {}. In MATLAB, save real arrays in their place, such as "
        "x.Time and x.Data of a timeseries, "
        "or write a table out with writetable or writetimetable",
        fmt::join(std::span(file.unread).first(std::min(file.unread.size(), kListedUnread)), ", "));
  }
  if (table.columns.empty())
    throw InputError(table.name + " holds no real vector or matrix. " + table.unread);
  return table;
}

}  // namespace deepcgs::detail
