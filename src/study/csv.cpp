#include "src/study/csv.hpp"

#include <algorithm>
#include <charconv>
#include <limits>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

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

void split_csv(std::string_view line, std::vector<std::string>& cells) {
  cells.assign(1, "");
  if (line.ends_with('\r')) line.remove_suffix(1);
  bool quoted = false;
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (line[i] == '"' && !(quoted && line.substr(i, 2) == "\"\""))
      quoted = !quoted;
    else if (line[i] == ',' && !quoted)
      cells.emplace_back();
    else
      cells.back() += line[line[i] == '"' ? ++i : i];
  }
  for (std::string& cell : cells) {
    if (cell.starts_with('\'')) cell.erase(0, 1);
  }
}

double csv_number(const std::string& cell) {
  double value = 0;
  const auto [stop, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  return error == std::errc() && stop == cell.data() + cell.size()
             ? value
             : std::numeric_limits<double>::quiet_NaN();
}

CsvReader::CsvReader(const std::filesystem::path& path)
    : name_(path.string()), file_(path, std::ios::binary) {
  if (!read_line()) throw InputError("cannot read " + name_ + ", or it has no header");
  header_ = cells_;
}

std::size_t CsvReader::column(const std::string& name) const {
  const auto found = std::ranges::find(header_, name);
  if (found == header_.end())
    throw InputError(name_ + " has no column \"" + name +
                     "\"; it was not written by deepcgs, or has been edited");
  return found - header_.begin();
}

bool CsvReader::read_line() {
  if (!std::getline(file_, line_) || file_.eof()) return false;
  offset_ = position_;
  position_ += std::ssize(line_) + 1;
  split_csv(line_, cells_);
  return true;
}

bool CsvReader::next() {
  while (read_line()) {
    if (cells_.size() == header_.size() && line_.find('\0') == std::string::npos) return true;
  }
  return false;
}

void CsvReader::seek(std::int64_t offset) {
  if (offset == position_ && file_.good()) return;
  file_.clear();
  file_.seekg(position_ = offset);
}

}  // namespace deepcgs::detail
