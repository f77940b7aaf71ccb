#include "src/base/text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <fstream>
#include <memory>
#include <numeric>
#include <optional>
#include <utility>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

using namespace std::string_view_literals;

constexpr std::array kWideSpaces = {"\xC2\xA0"sv, "\xE2\x80\xAF"sv, "\xE2\x80\x8B"sv,
                                    "\xEF\xBB\xBF"sv};

std::optional<std::string> convert(std::string& bytes, const char* encoding) {
  iconv_t opened = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(opened) == -1) return std::nullopt;
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, iconv_close);
  std::string result;
  std::array<char, 1 << 14> block{};
  char* from = bytes.data();
  for (std::size_t left = bytes.size(); left > 0;) {
    char* to = block.data();
    std::size_t room = block.size();
    if (iconv(opened, &from, &left, &to, &room) == static_cast<std::size_t>(-1) && errno != E2BIG)
      return std::nullopt;
    result.append(block.data(), to);
  }
  return result;
}

/// Recognises UTF-16 or UTF-32 by the byte-order mark, or UTF-16 by the zero byte in each ASCII
/// character. Returns null for any other encoding.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  const std::size_t length = std::min<std::size_t>(bytes.size(), 4096);
  std::array<std::size_t, 2> zeros{};
  for (std::size_t i = 0; i < length; ++i) zeros.at(i % 2) += bytes[i] == 0 ? 1 : 0;
  if (zeros[1] > length / 4 && zeros[0] < length / 16 + 1) return "UTF-16LE";
  if (zeros[0] > length / 4 && zeros[1] < length / 16 + 1) return "UTF-16BE";
  return nullptr;
}

void unify_line_ends(std::string& text) {
  std::size_t kept = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '\r' && text[i + 1] == '\n') continue;
    text[kept++] = text[i] == '\r' ? '\n' : text[i];
  }
  text.resize(kept);
}

std::size_t edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t best =
          std::min({row[j] + 1, row[j - 1] + 1, diagonal + (letter == b[j - 1] ? 0 : 1)});
      diagonal = std::exchange(row[j], best);
    }
  }
  return row.back();
}

}  // namespace

std::string read_bytes(const std::filesystem::path& path, std::size_t limit) {
  std::error_code error;
  if (std::filesystem::is_directory(path, error))
    throw InputError(path.string() + " is a folder; name a file");
  std::ifstream file(path, std::ios::binary);
  if (!file)
    throw InputError(
        fmt::format("cannot read {}: {}", path.string(), std::generic_category().message(errno)));
  const auto require_room = [&](std::size_t size) {
    if (size > limit)
      throw InputError(fmt::format("{} is larger than the limit of {} MiB; split it", path.string(),
                                   limit >> 20));
  };
  std::string bytes;
  if (const std::size_t size = std::filesystem::file_size(path, error); !error) {
    require_room(size);
    bytes.reserve(size);
  }
  std::array<char, 1 << 16> block{};
  while (file.read(block.data(), block.size()) || file.gcount() > 0) {
    bytes.append(block.data(), file.gcount());
    require_room(bytes.size());
  }
  if (file.bad()) throw InputError("cannot read all of " + path.string());
  return bytes;
}

Text decode(std::string bytes, const std::string& name) {
  Text text{{}, "UTF-8"};
  if (const char* wide = wide_encoding(bytes)) {
    std::optional<std::string> converted = convert(bytes, wide);
    if (!converted)
      throw InputError(
          fmt::format("{} looks like {}, but is damaged or cut short; save it again", name, wide));
    text = {std::move(*converted), wide};
  } else if (std::ranges::all_of(bytes, [](char c) { return (c & 0x80) == 0; }) ||
             convert(bytes, "UTF-8")) {
    text.utf8 = std::move(bytes);
  } else {
    if (bytes.starts_with("\xEF\xBB\xBF")) bytes.erase(0, 3);
    std::optional<std::string> converted = convert(bytes, "WINDOWS-1252");
    if (!converted) converted = convert(bytes, "ISO-8859-1");
    text = {converted.value_or(""), "Windows-1252"};
  }
  while (text.utf8.starts_with("\xEF\xBB\xBF")) text.utf8.erase(0, 3);
  // Old loggers end a file with Ctrl-Z, or pad it with zeros.
  text.utf8.erase(text.utf8.find_last_not_of("\x1A\0"sv) + 1);
  if (text.utf8.find('\0') != std::string::npos) {
    throw InputError(
        name +
        " is not a text file, and is not in any binary format that deepcgs knows; save it as CSV");
  }
  unify_line_ends(text.utf8);
  return text;
}

std::string_view trimmed(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    while (!text.empty() && static_cast<unsigned char>(text.front()) <= ' ') text.remove_prefix(1);
    while (!text.empty() && static_cast<unsigned char>(text.back()) <= ' ') text.remove_suffix(1);
    if (text.empty() || ((text.front() | text.back()) & 0x80) == 0) break;
    for (const std::string_view space : kWideSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string folded(std::string_view text) {
  std::string result;
  for (text = trimmed(text); !text.empty(); text = trimmed(text.substr(1))) {
    auto c = static_cast<unsigned char>(text.front());
    const bool accented_capital = result.ends_with('\xC3') && c >= 0x80 && c <= 0x9E && c != 0x97;
    if ((c >= 'A' && c <= 'Z') || accented_capital) c += 0x20;
    if (c != '_') result += static_cast<char>(c);
  }
  return result;
}

std::string excerpt(std::string_view text) {
  std::size_t length = std::min<std::size_t>(text.size(), 60);
  while (length > 0 && length < text.size() && (text[length] & 0xC0) == 0x80) --length;
  std::string result(text.substr(0, length));
  std::ranges::replace_if(
      result, [](unsigned char c) { return c < ' '; }, ' ');
  return length < text.size() ? result + "..." : result;
}

std::string suggest(const std::string& word, const std::vector<std::string>& choices) {
  if (choices.empty()) return "remove it";
  const auto distance = [&](const std::string& choice) {
    return edit_distance(folded(word), folded(choice));
  };
  const std::string& nearest = *std::ranges::min_element(choices, {}, distance);
  if (distance(nearest) <= (word.size() + 2) / 4 + (word.size() > 3 ? 1 : 0))
    return fmt::format("did you mean \"{}\"?", nearest);
  return fmt::format("choose from {}", fmt::join(choices, ", "));
}

}  // namespace deepcgs::detail
