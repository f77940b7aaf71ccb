#include "deepcgs/log.hpp"
#include "python/bindings/bindings.hpp"
#include "src/data/formats/text_table.hpp"

namespace deepcgs::python {
namespace {

LogOptions options_of(const nb::dict& fields) {
  LogOptions options;
  read(fields, "inputs", options.inputs);
  read(fields, "outputs", options.outputs);
  read(fields, "signals", options.signals);
  read(fields, "time", options.time);
  read(fields, "sheet", options.sheet);
  read(fields, "output_shift", options.output_shift);
  read(fields, "missing", options.missing);
  read(fields, "resample", options.resample);
  read(fields, "max_gap", options.max_gap);
  read(fields, "tag_columns", options.tag_columns);
  read(fields, "good_quality", options.good_quality);
  const auto decimal = get<std::string>(fields, "decimal");
  options.decimal = decimal.size() > 1 ? '?' : decimal[0];
  options.date_order = static_cast<DateOrder>(get<int>(fields, "date_order"));
  return options;
}

nb::tuple as_row(const Log& log) {
  nb::list records;
  for (const Record& record : log.records) records.append(as_tuple(record));
  return nb::make_tuple(records, log.input_names, log.output_names, log.format, log.sample_time,
                        log.warnings);
}

nb::tuple read_file(const std::filesystem::path& path, const nb::dict& fields) {
  const LogOptions options = options_of(fields);
  return as_row(without_gil([&] { return read_log(path, options); }));
}

/// Reads a DataFrame that arrives as tab-separated text, so that the rules for files apply to it
/// too.
nb::tuple read_frame(const std::vector<std::string>& names, std::string rows,
                     const nb::dict& fields) {
  const LogOptions options = options_of(fields);
  return as_row(without_gil([&] {
    detail::Table table =
        detail::parse_rows({"the DataFrame", std::move(rows), options},
                           {'\t', names.size(), names.size(), 1, {names}, {}, false});
    table.format = "DataFrame";
    return detail::select_log(detail::arranged(std::move(table), options), options);
  }));
}

nb::tuple check(const nb::tuple& data, int t_ini, int horizon) {
  const std::vector<Record> records = records_of(data);
  const DataCheck found = without_gil([&] { return check_data(records, t_ini, horizon); });
  const Excitation& e = found.excitation;
  return nb::make_tuple(found.samples, found.input_mean, found.output_mean, e.persistently_exciting,
                        e.columns, e.input_rank, e.required_rank, e.condition, e.samples_needed,
                        found.rank, found.rows, found.fit_percent, found.validation_windows,
                        found.doubts);
}

}  // namespace

std::vector<Record> records_of(const nb::tuple& data) {
  std::vector<Record> converted;
  for (const nb::handle fields : data[0]) {
    Record& record = converted.emplace_back();
    read(fields, "u", record.u);
    read(fields, "y", record.y);
    read(fields, "signals", record.signals);
    read(fields, "region", record.region);
    if (const auto trend = get<std::optional<int>>(fields, "trend"))
      record.trend = static_cast<Trend>(*trend);
  }
  return shift_outputs(std::move(converted), nb::cast<int>(data[1]));
}

nb::tuple as_tuple(const Record& record) {
  return nb::make_tuple(record.u, record.y, record.signals);
}

void bind_data(nb::module_& module) {
  module.def("read_log", read_file);
  module.def("read_frame", read_frame);
  module.def("check_data", check);
}

}  // namespace deepcgs::python
