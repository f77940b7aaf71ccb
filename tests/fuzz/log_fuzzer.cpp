// A libFuzzer target: any bytes give finite, consistent records, or an InputError.

#include <cstdint>
#include <cstdlib>

#include "src/data/formats/table.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = deepcgs::detail;
  const deepcgs::LogOptions options{.inputs = {"1"},
                                    .outputs = {size % 2 == 0 ? "2" : "y"},
                                    .time = size % 3 == 0 ? "1" : "",
                                    .decimal = size % 7 == 0 ? ',' : '\0'};
  try {
    const detail::Table table =
        detail::parse_text_table({data, data + size}, "log", options.decimal);
    for (const deepcgs::Record& record : detail::select_log(table, options).records) {
      if (record.u.rows() == 0 || record.u.rows() != record.y.rows() || !record.u.allFinite() ||
          !record.y.allFinite())
        std::abort();
    }
  } catch (const deepcgs::InputError&) {
    return 0;
  }
  return 0;
}
