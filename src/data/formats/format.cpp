#include "src/data/formats/format.hpp"

#include "src/base/text.hpp"

namespace deepcgs::detail {

Table parse_table(Source source) {
  const char decimal = source.options.decimal;
  if (decimal != 0 && decimal != '.' && decimal != ',')
    throw InputError(R"(decimal must be "." or ",")");
  for (TableReader* read : {read_gzip, read_mat, read_workbook, refuse_foreign_file}) {
    if (std::optional<Table> table = read(source)) return std::move(*table);
  }
  Text text = decode(std::move(source.bytes), source.name);
  source.bytes = std::move(text.utf8);
  std::optional<Table> table;
  for (TableReader* read :
       {read_labview, read_oscilloscope, read_serial_capture, read_plain_table}) {
    if (!table) table = read(source);
  }
  table->format.insert(0, text.encoding + " ");
  return std::move(*table);
}

Table read_table(const std::filesystem::path& path, const LogOptions& options) {
  return arranged(parse_table({path.string(), read_bytes(path, kMaxLogBytes), options}), options);
}

}  // namespace deepcgs::detail
