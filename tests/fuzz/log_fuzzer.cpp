// A libFuzzer target for the log readers. Any bytes must give either finite, consistent records or
// an InputError. The bytes are read as a file whose name DEEPCGS_FUZZED_NAME gives.

#include <cstdint>
#include <cstdlib>

#include "src/data/formats/format.hpp"
#include "src/data/formats/mat_file.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = deepcgs::detail;
  static const char* const name = std::getenv("DEEPCGS_FUZZED_NAME");
  const std::string bytes(data, data + size);
  // MATLAB files of version 7.3 are skipped, because they would only fuzz the HDF5 library.
  if (detail::has_mat_header(bytes) && (bytes[124] == 2 || bytes[125] == 2)) return 0;
  const deepcgs::LogOptions options{.inputs = {size % 5 == 0 ? "1" : "2"},
                                    .outputs = {size % 4 == 0 ? "y" : "2"},
                                    .time = size % 3 == 0    ? ""
                                            : size % 11 == 0 ? "1,2"
                                                             : "1",
                                    .decimal = size % 7 == 0 ? ',' : '\0',
                                    .missing = {"Bad", "-9999"},
                                    .resample = size % 13 == 0 ? 1e3 : 0};
  try {
    const detail::Table table = detail::arranged(
        detail::parse_table({name != nullptr ? name : "log", bytes, options}), options);
    for (const deepcgs::Record& record : detail::select_log(table, options).records) {
      if (record.u.rows() == 0 || record.u.rows() != record.y.rows() || !record.u.allFinite() ||
          !record.y.allFinite())
        std::abort();
    }
    detail::seconds_between_rows(table, options.time);
  } catch (const deepcgs::InputError&) {
    return 0;
  }
  return 0;
}
