#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace deepcgs::detail {

/// Decompresses a zlib stream, or a sequence of gzip members. Returns nothing if the data are
/// damaged or cut short. Throws InputError once the result exceeds the limit.
std::optional<std::string> inflated(std::string_view bytes, std::size_t limit,
                                    const std::string& name);

}  // namespace deepcgs::detail
