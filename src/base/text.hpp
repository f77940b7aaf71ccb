#pragma once

// Reading users' text files, whatever their encoding.

#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

/// Throws InputError if the file cannot be read, or is larger than the limit.
std::string read_bytes(const std::filesystem::path& path, std::size_t limit);

struct Text {
  std::string utf8;  ///< With no byte-order mark, and with line feeds for all line ends.
  std::string encoding;
};

/// From UTF-8, UTF-16, UTF-32 or else Windows-1252. Throws InputError if the bytes are not text.
Text decode(std::string bytes, const std::string& name);

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }
inline bool is_letter(char c) { return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; }

/// Also of no-break spaces.
std::string_view trimmed(std::string_view text);

/// In lower case, without spaces and underscores.
std::string folded(std::string_view text);

/// Short enough for a message, and without control characters.
std::string excerpt(std::string_view text);

/// What to do about a word that is none of the choices: take the nearest, or choose from them all.
std::string suggest(const std::string& word, const std::vector<std::string>& choices);

}  // namespace deepcgs::detail
