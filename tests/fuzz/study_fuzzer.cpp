// A libFuzzer target for the study reader. Any text must either be a study whose first point can be
// read, or give an InputError.

#include <cstdint>

#include "src/study/config/grid.hpp"
#include "src/study/config/setup.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace detail = deepcgs::detail;
  try {
    detail::Value document =
        detail::parse_toml({reinterpret_cast<const char*>(data), size}, "study.toml");
    const detail::Grid grid(detail::top_level(document).table("sweep"));
    grid.complete(document);
    document = grid.document_at(0, document);
    detail::require_memory(detail::read_setup(document, "absent", {}), 1);
    detail::to_toml(document);
  } catch (const deepcgs::InputError&) {
    return 0;
  }
  return 0;
}
