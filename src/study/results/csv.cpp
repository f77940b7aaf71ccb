#include "src/study/results/csv.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <limits>
#include <system_error>
#include <utility>

#include "deepcgs/errors.hpp"
#include "src/data/formats/cell.hpp"
#include "src/study/config/grid.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kLeastRead = 1 << 16;

bool needs_apostrophe(std::string_view text) {
  const std::size_t first = text.find_first_not_of(' ');
  return first != std::string_view::npos &&
         std::string_view("=+-@'").find(text[first]) != std::string_view::npos;
}

}  // namespace

std::string csv_text(std::string_view text) {
  std::string plain(text);
  std::ranges::replace_if(
      plain, [](unsigned char c) { return c < ' '; }, ' ');
  if (needs_apostrophe(plain)) plain.insert(0, 1, '\'');
  if (plain.find_first_of(",;\"") == std::string::npos) return plain;
  std::string quoted = "\"";
  for (const char c : plain) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

std::string csv_label(const Value& value) {
  return value.is_number() ? label_of(value) : csv_text(label_of(value));
}

double csv_number(std::string_view cell) {
  double value = 0;
  const auto [stop, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  return error == std::errc() && stop == cell.data() + cell.size()
             ? value
             : std::numeric_limits<double>::quiet_NaN();
}

void CsvSplitter::split(std::string_view line) {
  split_line(line, ',', "\"", cells_);
  unquoted_.clear();
  unquoted_.reserve(line.size());  // Cells point into this string, so it must not reallocate.
  for (std::string_view& cell : cells_) {
    if (cell.size() > 1 && cell.starts_with('"') && cell.ends_with('"')) {
      const std::size_t start = unquoted_.size();
      for (std::size_t i = 1; i + 1 < cell.size(); i += cell[i] == '"' ? 2 : 1)
        unquoted_ += cell[i];
      cell = std::string_view(unquoted_).substr(start);
    }
    if (cell.starts_with('\'')) cell.remove_prefix(1);
  }
}

CsvReader::CsvReader(const std::filesystem::path& path)
    : name_(path.string()), file_(path, std::ios::binary) {
  if (!next_line()) {
    throw InputError(unread_.find('\r') != std::string_view::npos
                         ? name_ + " ends its lines with CR alone; save it with LF or CRLF"
                         : "cannot read " + name_ + ", or it has no header");
  }
  if (line_.starts_with("\xEF\xBB\xBF")) line_.remove_prefix(3);
  row_.split(line_);
  header_ = copied_cells();
  if (header_.size() == 1 && line_.find_first_of(";\t") != std::string_view::npos) {
    throw InputError(
        fmt::format("{} is separated by {}, as a spreadsheet may save it; save it with commas and "
                    "decimal points",
                    name_, line_.find(';') != std::string_view::npos ? "semicolons" : "tabs"));
  }
}

std::size_t CsvReader::column(const std::string& name) const {
  const auto found = std::ranges::find(header_, name);
  if (found == header_.end())
    throw InputError(name_ + " has no column \"" + name +
                     "\"; it was not written by deepcgs, or has been edited");
  return found - header_.begin();
}

bool CsvReader::next_line() {
  std::size_t end = 0;
  while ((end = unread_.find('\n')) == std::string_view::npos) {
    if (!file_.is_open()) return false;
    file_.clear();
    const std::size_t kept = unread_.size();
    if (kept > 0) std::memmove(buffer_.data(), unread_.data(), kept);
    buffer_.resize(std::max(buffer_.size(), 2 * kept + kLeastRead));
    file_.read(buffer_.data() + kept, static_cast<std::streamsize>(buffer_.size() - kept));
    // If a read error were taken for the end of the file, the summary would lose its later rows.
    if (file_.bad()) throw std::system_error(EIO, std::generic_category(), "cannot read " + name_);
    unread_ = std::string_view(buffer_).substr(0, kept + file_.gcount());
    if (file_.gcount() == 0) return false;
  }
  line_ = unread_.substr(0, end);
  unread_.remove_prefix(end + 1);
  ++line_number_;
  if (line_.ends_with('\r')) line_.remove_suffix(1);
  return true;
}

bool CsvReader::next() {
  while (next_line()) {
    row_.split(line_);
    if (cells().size() == header_.size() && line_.find('\0') == std::string::npos) return true;
  }
  return false;
}

bool CsvReader::next_of_finished_file() {
  while (true) {
    const bool ended = next_line();
    if (!ended && unread_.empty()) return false;
    if (!ended) {
      line_ = std::exchange(unread_, {});
      ++line_number_;
    }
    if (line_.find_first_not_of(std::string_view(", \t\0", 4)) == std::string_view::npos) continue;
    row_.split(line_);
    if (cells().size() == header_.size() && line_.find('\0') == std::string::npos) return true;
    if (!ended) return false;
    if (cells().size() == header_.size())
      throw InputError(place() + " holds a NUL byte; mend or remove it");
    throw InputError(fmt::format("{} has {} cells, but the header has {}; mend or remove it",
                                 place(), cells().size(), header_.size()));
  }
}

std::string CsvReader::place() const { return fmt::format("{}, line {}", name_, line_number_); }

}  // namespace deepcgs::detail
