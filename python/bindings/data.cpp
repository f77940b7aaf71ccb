#include "deepcgs/log.hpp"
#include "python/bindings/bindings.hpp"

namespace deepcgs::python {
namespace {

nb::tuple read_file(const std::filesystem::path& path, const nb::dict& fields) {
  LogOptions options;
  read(fields, "inputs", options.inputs);
  read(fields, "outputs", options.outputs);
  read(fields, "signals", options.signals);
  read(fields, "time", options.time);
  const auto decimal = get<std::string>(fields, "decimal");
  options.decimal = decimal.size() > 1 ? '?' : decimal[0];
  const Log log = without_gil([&] { return read_log(path, options); });
  nb::list records;
  for (const Record& record : log.records) records.append(as_tuple(record));
  return nb::make_tuple(records, log.input_names, log.output_names, log.format, log.sample_time,
                        log.warnings);
}

nb::tuple check(const nb::list& data, int t_ini, int horizon) {
  const std::vector<Record> records = records_of(data);
  const DataCheck found = without_gil([&] { return check_data(records, t_ini, horizon); });
  const Excitation& e = found.excitation;
  return nb::make_tuple(found.samples, found.input_mean, found.output_mean, e.persistently_exciting,
                        e.columns, e.input_rank, e.required_rank, e.condition, e.samples_needed,
                        found.rank, found.rows, found.fit_percent, found.validation_windows);
}

}  // namespace

std::vector<Record> records_of(const nb::list& records) {
  std::vector<Record> converted;
  for (const nb::handle fields : records) {
    Record& record = converted.emplace_back();
    read(fields, "u", record.u);
    read(fields, "y", record.y);
    read(fields, "signals", record.signals);
    read(fields, "region", record.region);
    if (const auto trend = get<std::optional<int>>(fields, "trend"))
      record.trend = static_cast<Trend>(*trend);
  }
  return converted;
}

nb::tuple as_tuple(const Record& record) {
  return nb::make_tuple(record.u, record.y, record.signals);
}

void bind_data(nb::module_& module) {
  module.def("read_log", read_file);
  module.def("check_data", check);
}

}  // namespace deepcgs::python
