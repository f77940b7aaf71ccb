// Excel's .xlsx workbooks. libzip and pugixml open them, and a sheet is then read as a text table
// whose line numbers are its rows.

#include <date/date.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <zip.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <memory>
#include <pugixml.hpp>
#include <utility>

#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"
#include "src/data/formats/text_table.hpp"

namespace deepcgs::detail {
namespace {

/// The size limit of one XML part of a workbook. Its parsed tree takes several times as much
/// memory.
constexpr std::size_t kMaxPartBytes = 512 << 20;
constexpr int kMaxSheetRows = 1 << 20;

class Archive {
 public:
  explicit Archive(const Source& source) : name_(source.name) {
    zip_source_t* bytes =
        zip_source_buffer_create(source.bytes.data(), source.bytes.size(), 0, nullptr);
    if (bytes == nullptr) throw std::bad_alloc();
    zip_.reset(zip_open_from_source(bytes, ZIP_RDONLY, nullptr));
    if (!zip_) zip_source_free(bytes);
  }

  bool is_open() const { return zip_ != nullptr; }
  bool has(const std::string& part) const {
    return zip_name_locate(zip_.get(), part.c_str(), ZIP_FL_NOCASE) >= 0;
  }

  /// Returns the root element, which is empty if there is no such part.
  pugi::xml_node load(const std::string& part, pugi::xml_document& document) const {
    if (!has(part)) return {};
    const std::unique_ptr<zip_file_t, int (*)(zip_file_t*)> file(
        zip_fopen(zip_.get(), part.c_str(), ZIP_FL_NOCASE), zip_fclose);
    std::string xml;
    std::array<char, 1 << 16> block{};
    zip_int64_t count = -1;
    while (file && (count = zip_fread(file.get(), block.data(), block.size())) > 0) {
      if (xml.append(block.data(), count).size() > kMaxPartBytes)
        throw InputError(fmt::format("{} has a sheet beyond the limit of {} MiB; save it as CSV",
                                     name_, kMaxPartBytes >> 20));
    }
    if (count < 0 || !document.load_buffer(xml.data(), xml.size()))
      throw InputError(name_ + " is a damaged workbook; save it again");
    return document.document_element();
  }

 private:
  std::string name_;
  std::unique_ptr<zip_t, void (*)(zip_t*)> zip_{nullptr, zip_discard};
};

/// Compares XML names without their namespace prefix, which some writers add to every name.
bool is_named(const char* name, std::string_view wanted) {
  const std::string_view whole = name;
  return whole.substr(whole.find(':') + 1) == wanted;
}

pugi::xml_node child_of(pugi::xml_node node, std::string_view name) {
  return node.find_child([&](pugi::xml_node child) { return is_named(child.name(), name); });
}

std::string rich_text(pugi::xml_node item) {
  std::string text = child_of(item, "t").child_value();
  for (const pugi::xml_node run : item.children())
    text += is_named(run.name(), "r") ? child_of(run, "t").child_value() : "";
  return text;
}

/// Whether a number format displays a date or a time. Excel stores a date as a number of days, so
/// only the format distinguishes it from other numbers.
bool shows_time(int format, const std::string& code) {
  bool literal = false;
  for (std::size_t i = 0; i < code.size(); ++i) {
    if (code[i] == '"') literal = !literal;
    if (literal) continue;
    if (code[i] == '\\' || code[i] == '_' || code[i] == '*') {
      ++i;
    } else if (code[i] == '[' && code.compare(i, 2, "[h") != 0 && code.compare(i, 2, "[s") != 0 &&
               code.compare(i, 2, "[m") != 0) {
      i = std::min(code.find(']', i), code.size());
    } else if (std::string_view("dhmsy").find(static_cast<char>(code[i] | 0x20)) !=
               std::string_view::npos) {
      return true;
    }
  }
  // The built-in formats have no code. Those from 27 and from 50 are East Asian, and from 71 Thai.
  const auto among = [&](int first, int last) { return format >= first && format <= last; };
  return code.empty() &&
         (among(14, 22) || among(27, 36) || among(45, 47) || among(50, 58) || among(71, 81));
}

class Workbook {
 public:
  explicit Workbook(const Archive& archive) : archive_(archive) {
    pugi::xml_document document;
    for (const pugi::xml_node item : archive.load("xl/sharedStrings.xml", document).children())
      strings_.push_back(rich_text(item));
    const pugi::xml_node styles = archive.load("xl/styles.xml", document);
    std::map<int, std::string> codes;
    for (const pugi::xml_node format : child_of(styles, "numFmts").children())
      codes[format.attribute("numFmtId").as_int()] = format.attribute("formatCode").value();
    for (const pugi::xml_node style : child_of(styles, "cellXfs").children()) {
      const int format = style.attribute("numFmtId").as_int();
      times_.push_back(shows_time(format, codes[format]));
    }
    std::map<std::string, std::string> parts;
    for (const pugi::xml_node link :
         archive.load("xl/_rels/workbook.xml.rels", document).children()) {
      const std::string target = link.attribute("Target").value();
      parts[link.attribute("Id").value()] =
          target.starts_with('/') ? target.substr(1) : "xl/" + target;
    }
    for (const pugi::xml_node sheet :
         child_of(archive.load("xl/workbook.xml", document), "sheets").children()) {
      names_.emplace_back(sheet.attribute("name").value());
      parts_.push_back(parts[sheet
                                 .find_attribute([](pugi::xml_attribute link) {
                                   return is_named(link.name(), "id");
                                 })
                                 .value()]);
    }
  }

  const std::vector<std::string>& names() const { return names_; }

  /// Returns a sheet as text, with tabs between the cells.
  std::string text_of(std::size_t sheet, const std::string& name) const {
    pugi::xml_document document;
    LineWriter lines;
    int number = 0;
    std::size_t rows = 0;
    std::size_t widest = 0;
    for (const pugi::xml_node row :
         child_of(archive_.load(parts_[sheet], document), "sheetData").children()) {
      const int next = row.attribute("r").as_int(number + 1);
      if (next <= number || next > kMaxSheetRows)
        throw InputError(name + " has its rows out of order; save it again");
      std::string& text = lines.at(number = next);
      std::size_t tabs = 0;
      std::size_t column = 0;
      for (const pugi::xml_node cell : row.children()) {
        column = std::max(column + 1, column_of(cell.attribute("r").value()));
        const std::string value = value_of(cell);
        if (value.empty()) continue;
        if (column > kMaxLogColumns || text.size() > kMaxLogBytes)
          throw InputError(fmt::format("{} is beyond the limit of {} columns or {} MiB", name,
                                       kMaxLogColumns, kMaxLogBytes >> 20));
        text.append(column - 1 - std::exchange(tabs, column - 1), '\t') += value;
      }
      // Pad the row with empty cells, so that it is not mistaken for a row that was cut short.
      widest = std::max(widest, tabs);
      text.append(widest - tabs, '\t');
      require_room_for_cells(name, ++rows, widest + 1);
    }
    return lines.finish();
  }

 private:
  /// Returns the column number (from 1) of a cell reference such as "AB12", or 0 if it names no
  /// column.
  static std::size_t column_of(std::string_view cell) {
    std::size_t column = 0;
    for (const char letter : cell.substr(0, 3)) {
      if (letter >= 'A' && letter <= 'Z') column = 26 * column + (letter - 'A' + 1);
    }
    return column;
  }

  std::string value_of(pugi::xml_node cell) const {
    const std::string_view type = cell.attribute("t").as_string("n");
    const pugi::xml_text value = child_of(cell, "v").text();
    std::string text = value.get();
    if (type == "s") text = value.as_uint() < strings_.size() ? strings_[value.as_uint()] : "#REF!";
    if (type == "inlineStr") text = rich_text(child_of(cell, "is"));
    if (type == "e") return "nan";
    if (type != "n" || text.empty()) {
      std::ranges::replace_if(
          text, [](char c) { return c == '\t' || c == '\n' || c == '\r' || c == '"'; }, ' ');
      return text;
    }
    const unsigned style = cell.attribute("s").as_uint();
    const double days = parse_cell(text).value;
    if (style < times_.size() && times_[style] && std::abs(days) < kLastDay) return stamp_of(days);
    // Add an exponent, so that the point cannot be mistaken for a thousands separator.
    return text.find('.') != std::string::npos && text.find_first_of("eE") == std::string::npos
               ? text + "e0"
               : text;
  }

  /// Formats a number of days as a time stamp, to Excel's resolution of a millisecond. Only
  /// differences of times matter, so one epoch serves for both of Excel's date systems.
  static std::string stamp_of(double days) {
    const std::chrono::milliseconds since(std::llround(days * 86400e3));
    if (days >= kFirstDate)
      return date::format("%F %T", date::sys_days(date::year(1899) / 12 / 30) + since);
    const auto count = std::abs(since.count());
    return fmt::format("{}{}:{:02}:{:06.3f}", days < 0 ? "-" : "", count / 3'600'000,
                       count / 60'000 % 60, static_cast<double>(count % 60'000) / 1e3);
  }

  /// Numbers of days below kFirstDate are durations. kLastDay is the end of the year 9999.
  static constexpr double kFirstDate = 3653;
  static constexpr double kLastDay = 2'958'466;

  const Archive& archive_;
  std::vector<std::string> strings_;
  std::vector<bool> times_;  ///< For each cell style, whether it displays a date or a time.
  std::vector<std::string> names_;
  std::vector<std::string> parts_;
};

}  // namespace

std::optional<Table> read_workbook(Source& source) {
  if (!source.bytes.starts_with("PK\x03\x04")) return std::nullopt;
  const Archive archive(source);
  if (!archive.is_open())
    throw InputError(source.name +
                     " is a workbook or zip archive that is damaged or cut short; save it again");
  if (!archive.has("xl/workbook.xml")) return std::nullopt;
  const Workbook book(archive);
  const std::string& wanted = source.options.sheet;
  const std::string sheets = fmt::format("\"{}\"", fmt::join(book.names(), "\", \""));
  std::exception_ptr first_fault;
  for (std::size_t sheet = 0; sheet < book.names().size(); ++sheet) {
    if (!wanted.empty() && folded(wanted) != folded(book.names()[sheet])) continue;
    const std::string name = fmt::format("{}, sheet \"{}\"", source.name, book.names()[sheet]);
    const Source text{name, book.text_of(sheet, name), source.options};
    Dialect dialect;
    try {
      dialect = detect_dialect(text, '\t');
    } catch (const InputError&) {
      if (!first_fault) first_fault = std::current_exception();
      continue;
    }
    Table table = parse_rows(text, dialect);
    table.format = fmt::format("Excel workbook; data from row {}", table.lines.front());
    if (wanted.empty() && book.names().size() > 1) {
      table.unread = "The sheet option picks another of " + sheets;
      table.warnings.push_back("this sheet was read; the sheet option picks another of " + sheets);
    }
    return table;
  }
  if (first_fault) std::rethrow_exception(first_fault);
  throw InputError(
      fmt::format("{} has no sheet \"{}\"; give one of {}", source.name, excerpt(wanted), sheets));
}

}  // namespace deepcgs::detail
