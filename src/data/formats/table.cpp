#include "src/data/formats/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <fstream>

#include "src/data/formats/text.hpp"

namespace deepcgs::detail {
namespace {

std::string_view without_unit(std::string_view name) {
  return name.substr(0, name.find_first_of("(["));
}

bool is_mat_file(const std::filesystem::path& path) {
  std::error_code error;
  if (!std::filesystem::is_regular_file(path, error)) return false;
  std::string start(128, ' ');
  std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start));
  if (start.starts_with("MATLAB") && (start.ends_with("IM") || start.ends_with("MI"))) return true;
  // Version 4 has no signature, and a .mat file saved with -ascii is text.
  return folded(path.extension().string()) == ".mat" && start.find('\0') != std::string::npos;
}

std::string list_columns(const Table& table) {
  std::string list;
  for (std::size_t c = 0; c < std::min<std::size_t>(table.columns.size(), 24); ++c) {
    if (!table.columns[c].names.empty())
      list += fmt::format("{} \"{}\", ", c + 1, excerpt(table.name_of(c)));
  }
  const std::string numbers = fmt::format("a number from 1 to {}", table.columns.size());
  return list.empty() ? "no header fits the columns, so give " + numbers
                      : "give one of " + list + "or " + numbers;
}

}  // namespace

std::string Table::place_of(std::size_t row) const {
  return lines.empty() ? fmt::format("row {}", row + 1) : fmt::format("line {}", lines[row]);
}

std::string Table::name_of(std::size_t column) const {
  return columns[column].names.empty() ? fmt::format("column {}", column + 1)
                                       : columns[column].names.front();
}

std::vector<std::size_t> Table::find(const std::string& wanted) const {
  const std::string_view exact = trimmed(wanted);
  const std::string key = folded(wanted);
  std::size_t number = 0;
  const auto [stop, error] = std::from_chars(exact.data(), exact.data() + exact.size(), number);
  const bool numeric = error == std::errc() && stop == exact.data() + exact.size();
  if (numeric && number >= 1 && number <= columns.size()) return {number - 1};

  std::vector<std::size_t> found;
  for (int looseness = 0; looseness < 4 && found.empty() && !numeric && !key.empty(); ++looseness) {
    const auto matches = [&](const std::string& header) {
      return looseness == 0 ? header == exact
                            : folded(looseness == 1 ? header : without_unit(header)) == key;
    };
    for (std::size_t c = 0; c < columns.size(); ++c) {
      if (looseness == 3 ? folded(columns[c].group) == key
                         : std::ranges::any_of(columns[c].names, matches))
        found.push_back(c);
    }
    if (looseness < 3 && found.size() > 1) {
      throw InputError(fmt::format("{}: \"{}\" fits columns {} and {}; give its number", name,
                                   excerpt(wanted), found[0] + 1, found[1] + 1));
    }
  }
  if (found.empty())
    throw InputError(
        fmt::format("{} has no column \"{}\"; {}", name, excerpt(wanted), list_columns(*this)));
  return found;
}

Table read_table(const std::filesystem::path& path, char decimal) {
  if (decimal != 0 && decimal != '.' && decimal != ',')
    throw InputError(R"(decimal must be "." or ",")");
  return is_mat_file(path)
             ? read_mat_table(path)
             : parse_text_table(read_bytes(path, kMaxLogBytes), path.string(), decimal);
}

}  // namespace deepcgs::detail
