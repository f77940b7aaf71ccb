#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>

#include "src/base/text.hpp"
#include "src/data/formats/inflate.hpp"
#include "src/data/formats/mat_file.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMatHeader = 128;

constexpr std::size_t kMostAxes = 32;
constexpr std::size_t kLongestName = 4096;

enum MatType {
  kInt8 = 1,
  kInt32 = 5,
  kUint32 = 6,
  kDouble = 9,
  kMatrix = 14,
  kCompressed = 15,
  kUtf8 = 16,
  kUtf16 = 17
};
enum MatClass {
  kCell = 1,
  kStruct,
  kObject,
  kChar,
  kSparse,
  kFirstNumeric,
  kLastNumeric = 15,
  kFunction,
  kOpaque
};
constexpr std::uint32_t kComplexFlag = 0x800;
/// The size in bytes of one number of each MatType, or zero for a type that is not numeric.
constexpr std::array<std::size_t, 14> kNumberBytes = {0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8};

class MatChecker {
 public:
  MatChecker(const Source& source, std::vector<std::string>& unread)
      : name_(source.name), bytes_(source.bytes), unread_(unread) {}

  std::string version_4() {
    constexpr std::array<std::size_t, 6> kSizes = {8, 4, 4, 2, 2, 1};
    constexpr std::size_t kHeader = 20;
    std::string sound;
    for (std::string_view rest = bytes_; !rest.empty();) {
      require(rest.size() >= kHeader);
      swapped_ = false;
      swapped_ = word(rest, 0) > 9999;
      // The decimal digits of the type give the byte order, a zero, the precision, and the kind of
      // matrix.
      const std::uint32_t type = word(rest, 0);
      const std::size_t name = word(rest, 4);
      require(type / 100 == (swapped_ ? 10 : 0) && type / 10 % 10 < kSizes.size() &&
              type % 10 <= 2 && word(rest, 3) <= 1 && name > 1 && name <= kLongestName &&
              std::max(word(rest, 1), word(rest, 2)) <= INT32_MAX);
      const double count = static_cast<double>(word(rest, 1)) * word(rest, 2) * (1 + word(rest, 3));
      const double size = static_cast<double>(kHeader + name) +
                          count * static_cast<double>(kSizes.at(type / 10 % 10));
      require(size <= static_cast<double>(rest.size()) && rest[kHeader + name - 1] == 0);
      count_cells(count);
      if (type % 10 == 2 || word(rest, 3) != 0)
        note(rest.substr(kHeader, name - 1), "sparse or complex");
      else if (count > 0)
        sound += rest.substr(0, static_cast<std::size_t>(size));
      rest.remove_prefix(static_cast<std::size_t>(size));
    }
    return sound;
  }

  std::string version_5() {
    swapped_ = (bytes_[kMatHeader - 2] == 'M') == (std::endian::native == std::endian::little);
    sound_ = bytes_.substr(0, kMatHeader);
    for (std::string_view rest = bytes_.substr(kMatHeader);
         rest.find_first_not_of('\0') != std::string_view::npos;) {
      Element element = next(rest);
      std::optional<std::string> unpacked;
      if (element.type == kCompressed) {
        require((unpacked = inflated(element.data,
                                     kMaxLogBytes - std::min(kMaxLogBytes, sound_.size()), name_))
                    .has_value());
        std::string_view inside = *unpacked;
        element = next(inside);
      }
      const std::size_t before = sound_.size();
      if (!copy_value(element, "", 0)) sound_.resize(before);
    }
    return std::move(sound_);
  }

 private:
  struct Element {
    std::uint32_t type;
    std::string_view data;
  };

  void require(bool holds) const {
    if (!holds)
      throw InputError(name_ +
                       " is a MATLAB file that is cut short or damaged; save or copy it again");
  }

  void count_cells(double count) {
    if ((cells_ += count) > kMaxLogCells)
      throw InputError(
          fmt::format("{} has more than the limit of {} numbers; split it", name_, kMaxLogCells));
  }

  void note(std::string_view name, const std::string& what) {
    unread_.push_back(fmt::format("{} ({})", excerpt(name), what));
  }

  std::uint32_t word(std::string_view bytes, std::size_t index) const {
    std::uint32_t value = 0;
    require(4 * index + 4 <= bytes.size());
    std::memcpy(&value, bytes.data() + 4 * index, 4);
    return swapped_ ? __builtin_bswap32(value) : value;
  }

  void put_word(std::size_t at, std::size_t value) {
    const auto own = static_cast<std::uint32_t>(value);
    const std::uint32_t written = swapped_ ? __builtin_bswap32(own) : own;
    sound_.resize(std::max(sound_.size(), at + 4));
    std::memcpy(&sound_[at], &written, 4);
  }

  /// Reads the next data element. An element of up to four bytes may be packed with its tag into
  /// eight bytes.
  Element next(std::string_view& rest) const {
    const std::uint32_t tag = word(rest, 0);
    const std::size_t start = tag >> 16 != 0 ? 4 : 8;
    const std::size_t size = start == 4 ? tag >> 16 : word(rest, 1);
    require(start + size <= rest.size() && (start == 8 || size <= 4));
    const Element element{tag & 0xFFFF, rest.substr(start, size)};
    rest.remove_prefix(std::min(
        rest.size(), element.type == kCompressed ? start + size : (start + size + 7) / 8 * 8));
    return element;
  }

  void put(Element element, bool small = false) {
    const std::size_t at = sound_.size();
    put_word(at, element.type | (small ? element.data.size() << 16 : 0));
    if (!small) put_word(at + 4, element.data.size());
    sound_ += element.data;
    sound_.resize((sound_.size() + 7) / 8 * 8);
  }

  void put_empty_matrix() {
    // An empty matrix consists of a tag, flags, two dimensions of zero, an empty name and empty
    // data.
    for (const int value : {int{kMatrix}, 48, int{kUint32}, 8, int{kFirstNumeric}, 0, int{kInt32},
                            8, 0, 0, int{kInt8}, 0, int{kDouble}, 0})
      put_word(sound_.size(), value);
  }

  /// Copies one value. Returns false if the value is to be skipped, and the caller then removes
  /// what was written.
  bool copy_value(Element value, std::string path, int depth) {
    require(value.type == kMatrix && depth <= kDeepestMatValue);
    count_cells(kCellsEachMatValue);
    std::string_view rest = value.data;
    if (rest.empty()) return false;
    const Element flags = next(rest);
    require(flags.type == kUint32 && flags.data.size() == 8);
    const std::uint32_t kind = word(flags.data, 0) & 0xFF;
    const Element dims = kind == kOpaque ? Element{} : next(rest);
    const Element name = next(rest);
    require(name.data.size() <= kLongestName);
    // MATLAB keeps the content of its objects in a last variable, which has no name.
    if (depth == 0 && (path = name.data.substr(0, name.data.find('\0'))).empty()) return false;
    if (kind == kOpaque || kind == kObject) {
      if (kind == kOpaque) next(rest);
      note(path, "a MATLAB object of class " + excerpt(next(rest).data));
      return false;
    }
    if (kind == kFunction) return false;
    if (kind == kSparse || (word(flags.data, 0) & kComplexFlag) != 0) {
      note(path, "sparse or complex");
      return false;
    }
    require(dims.data.size() >= 8 && dims.data.size() <= 4 * kMostAxes &&
            dims.data.size() % 4 == 0);
    double count = 1;
    for (std::size_t axis = 0; axis < dims.data.size() / 4; ++axis) {
      require(word(dims.data, axis) <= INT32_MAX);
      count *= word(dims.data, axis);
    }
    if (count == 0) return false;
    const std::size_t start = sound_.size();
    put({kMatrix, {}});
    put(flags);
    put({kInt32, dims.data});
    put({kInt8, depth == 0 ? std::string_view(path) : std::string_view()});
    const bool kept = copy_content(rest, kind, count, path, depth);
    put_word(start + 4, sound_.size() - start - 8);
    return kept;
  }

  bool copy_content(std::string_view rest, std::uint32_t kind, double count,
                    const std::string& path, int depth) {
    if (kind == kCell || kind == kStruct)
      return copy_items(rest, kind == kStruct, count, path, depth);
    require(kind == kChar || (kind >= kFirstNumeric && kind <= kLastNumeric));
    Element data = next(rest);
    const std::size_t each = data.type == kUtf8                ? 1
                             : data.type == kUtf16             ? 2
                             : data.type < kNumberBytes.size() ? kNumberBytes.at(data.type)
                                                               : 0;
    const bool whole =
        each > 0 && static_cast<double>(data.data.size()) == count * static_cast<double>(each);
    // Text beyond ASCII may take more bytes than characters, and is only ever a label.
    const bool wide_text =
        kind == kChar && data.type == kUtf8 && static_cast<double>(data.data.size()) > count;
    if (kind == kChar && !wide_text && (!whole || each > 2)) return false;
    require(kind == kChar || (whole && data.type < kNumberBytes.size()));
    count_cells(count);
    put(data);
    return true;
  }

  bool copy_items(std::string_view rest, bool structure, double count, const std::string& path,
                  int depth) {
    std::vector<std::string> fields = {path};
    if (structure) {
      const Element length = next(rest);
      const Element names = next(rest);
      const std::size_t each = word(length.data, 0);
      if (names.data.empty()) return false;
      require(length.data.size() == 4 && each > 0 && each <= kLongestName &&
              names.data.size() % each == 0);
      fields.clear();
      for (std::size_t at = 0; at < names.data.size(); at += each) {
        const std::string_view field = names.data.substr(at, each);
        fields.push_back(excerpt(path) + "." + std::string(field.substr(0, field.find('\0'))));
      }
      put({kInt32, length.data}, true);
      put({kInt8, names.data});
    }
    require(8 * count * static_cast<double>(fields.size()) <= static_cast<double>(rest.size()));
    for (std::size_t k = 0; k < static_cast<std::size_t>(count) * fields.size(); ++k) {
      const std::size_t before = sound_.size();
      if (copy_value(next(rest), fields[k % fields.size()], depth + 1)) continue;
      sound_.resize(before);
      put_empty_matrix();
    }
    return true;
  }

  const std::string& name_;
  std::string_view bytes_;
  std::vector<std::string>& unread_;
  std::string sound_;
  bool swapped_ = false;
  double cells_ = 0;
};

}  // namespace

std::string sound_mat_bytes(const Source& source, std::vector<std::string>& unread) {
  MatChecker checker(source, unread);
  return has_mat_header(source.bytes) ? checker.version_5() : checker.version_4();
}

bool has_mat_header(std::string_view bytes) {
  return bytes.size() >= kMatHeader && bytes.substr(0, 4).find('\0') == std::string_view::npos &&
         (bytes.substr(kMatHeader - 2, 2) == "IM" || bytes.substr(kMatHeader - 2, 2) == "MI") &&
         bytes.substr(kMatHeader - 4, 2).find('\0') != std::string_view::npos;
}

}  // namespace deepcgs::detail
