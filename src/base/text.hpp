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
  std::string utf8;  ///< The text with no byte-order mark, and with line feeds for all line ends.
  std::string encoding;
};

/// Converts the bytes from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252. Throws InputError
/// if the bytes are not text.
Text decode(std::string bytes, const std::string& name);

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }
inline bool is_letter(char c) { return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; }

/// Removes white space from both ends, including no-break spaces.
std::string_view trimmed(std::string_view text);

/// Returns the text in lower case, without spaces and underscores.
std::string folded(std::string_view text);

/// Returns the text shortened for a message, with spaces in place of control characters.
std::string excerpt(std::string_view text);

/// Returns advice for a word that is none of the choices. The advice names the nearest choice if
/// one is close, and otherwise lists them all.
std::string suggest(const std::string& word, const std::vector<std::string>& choices);

}  // namespace deepcgs::detail
