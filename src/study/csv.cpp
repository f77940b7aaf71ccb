#include "src/study/csv.hpp"

#include <algorithm>
#include <charconv>
#include <cstring>
#include <limits>
#include <system_error>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kLeastRead = 1 << 16;

bool needs_apostrophe(std::string_view text) {
  const std::size_t first = text.find_first_not_of(' ');
  return first != std::string_view::npos &&
         std::string_view("=+-@'").find(text[first]) != std::string_view::npos;
}

/// Drops the quotes, and ends each cell but the last with a line break, which no cell holds.
void unquote(std::string_view line, std::string& text) {
  text.clear();
  bool quoted = false;
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (line[i] == '"' && !(quoted && line.substr(i, 2) == "\"\""))
      quoted = !quoted;
    else
      text += line[i] == ',' && !quoted ? '\n' : line[line[i] == '"' ? ++i : i];
  }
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

double csv_number(std::string_view cell) {
  double value = 0;
  const auto [stop, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  return error == std::errc() && stop == cell.data() + cell.size()
             ? value
             : std::numeric_limits<double>::quiet_NaN();
}

void CsvSplitter::split(std::string_view line) {
  std::string_view rest = line;
  char separator = ',';
  if (rest.find('"') != std::string_view::npos) {
    unquote(rest, unquoted_);
    rest = unquoted_;
    separator = '\n';
  }
  cells_.clear();
  while (true) {
    if (rest.starts_with('\'')) rest.remove_prefix(1);
    const std::size_t end = rest.find(separator);
    cells_.push_back(rest.substr(0, end));
    if (end == std::string_view::npos) return;
    rest.remove_prefix(end + 1);
  }
}

CsvReader::CsvReader(const std::filesystem::path& path)
    : name_(path.string()), file_(path, std::ios::binary) {
  if (!next_line()) throw InputError("cannot read " + name_ + ", or it has no header");
  if (line_.starts_with("\xEF\xBB\xBF")) line_.remove_prefix(3);
  row_.split(line_);
  header_ = copied_cells();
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
    // To take a failure for the end would drop the later rows from the summary.
    if (file_.bad()) throw std::system_error(EIO, std::generic_category(), "cannot read " + name_);
    unread_ = std::string_view(buffer_).substr(0, kept + file_.gcount());
    if (file_.gcount() == 0) return false;
  }
  line_ = unread_.substr(0, end);
  unread_.remove_prefix(end + 1);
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

}  // namespace deepcgs::detail
