#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace deepcgs::detail {

/// Of a zlib stream, or of gzip members one after another; nothing if they are damaged or cut
/// short. Throws InputError once the result passes the limit.
std::optional<std::string> inflated(std::string_view bytes, std::size_t limit,
                                    const std::string& name);

}  // namespace deepcgs::detail
