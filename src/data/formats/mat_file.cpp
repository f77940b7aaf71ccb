#include "src/data/formats/mat_file.hpp"

#include <fmt/format.h>
#include <matio.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <mutex>
#include <span>
#include <system_error>
#include <utility>

#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

using Variable = std::unique_ptr<matvar_t, void (*)(matvar_t*)>;

template <class T>
double element(const matvar_t& variable, std::size_t index) {
  return static_cast<double>(static_cast<const T*>(variable.data)[index]);
}

/// Returns the function that reads an element of this class, or null for a class that holds no
/// numbers.
auto reader_for(matio_classes type) -> double (*)(const matvar_t&, std::size_t) {
  switch (type) {
    case MAT_C_DOUBLE:
      return element<double>;
    case MAT_C_SINGLE:
      return element<float>;
    case MAT_C_INT8:
      return element<std::int8_t>;
    case MAT_C_UINT8:
      return element<std::uint8_t>;
    case MAT_C_INT16:
      return element<std::int16_t>;
    case MAT_C_UINT16:
      return element<std::uint16_t>;
    case MAT_C_INT32:
      return element<std::int32_t>;
    case MAT_C_UINT32:
      return element<std::uint32_t>;
    case MAT_C_INT64:
      return element<std::int64_t>;
    case MAT_C_UINT64:
      return element<std::uint64_t>;
    default:
      return nullptr;
  }
}

/// matio reads only files, so the bytes are wrapped in an in-memory file.
class FileInMemory {
 public:
  explicit FileInMemory(std::string_view bytes)
      : descriptor_(memfd_create("deepcgs", MFD_CLOEXEC)) {
    while (descriptor_ >= 0 && !bytes.empty()) {
      const ssize_t written = write(descriptor_, bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) break;
      bytes.remove_prefix(std::max<ssize_t>(written, 0));
    }
    if (descriptor_ >= 0 && bytes.empty()) return;
    const int error = errno;
    close(descriptor_);
    throw std::system_error(error, std::generic_category(), "cannot hold a MATLAB file in memory");
  }
  FileInMemory(const FileInMemory&) = delete;
  FileInMemory& operator=(const FileInMemory&) = delete;
  ~FileInMemory() { close(descriptor_); }

  std::string path() const { return fmt::format("/proc/self/fd/{}", descriptor_); }

 private:
  int descriptor_;
};

std::size_t count_of(const matvar_t& variable) {
  double count = variable.dims != nullptr ? 1 : 0;
  for (int k = 0; k < variable.rank && count > 0; ++k)
    count *= static_cast<double>(variable.dims[k]);
  return static_cast<std::size_t>(std::min<double>(count, kMaxLogCells + 1));
}

/// Returns the fields of each element of a structure in turn, or the cells of a cell array.
std::span<matvar_t*> items_of(matvar_t& variable) {
  const bool nested = variable.class_type == MAT_C_STRUCT || variable.class_type == MAT_C_CELL;
  if (!nested || variable.data == nullptr) return {};
  return {static_cast<matvar_t**>(variable.data), variable.nbytes / sizeof(void*)};
}

MatValue converted(matvar_t& variable, const std::string& file) {
  MatValue value;
  value.name = variable.name != nullptr ? variable.name : "";
  const std::size_t count = count_of(variable);
  if (count == 0 || variable.rank < 2 || variable.isComplex != 0) return value;
  value.dims.assign(variable.dims, variable.dims + variable.rank);
  for (matvar_t* item : items_of(variable))
    value.items.push_back(item != nullptr ? converted(*item, file) : MatValue{});
  if (!value.items.empty()) {
    value.kind =
        variable.class_type == MAT_C_CELL ? MatValue::Kind::cells : MatValue::Kind::structure;
    value.fields = std::max<std::size_t>(value.items.size() / count, 1);
  }
  const bool text = variable.class_type == MAT_C_CHAR;
  const std::size_t each =
      text ? Mat_SizeOf(variable.data_type) : Mat_SizeOfClass(variable.class_type);
  const auto read = reader_for(!text       ? variable.class_type
                               : each == 2 ? MAT_C_UINT16
                                           : MAT_C_UINT8);
  if (read == nullptr || (text && each != 1 && each != 2)) return value;
  if (variable.data == nullptr || variable.nbytes < count * each)
    throw InputError(fmt::format("{}: the variable {} is damaged; save the file again", file,
                                 excerpt(value.name)));
  value.kind = text ? MatValue::Kind::text : MatValue::Kind::numbers;
  if (variable.data_type == MAT_T_UTF8 && value.rows() == 1) value.dims[1] = variable.nbytes;
  value.numbers.resize(variable.data_type == MAT_T_UTF8 ? variable.nbytes : count);
  for (std::size_t k = 0; k < value.numbers.size(); ++k) value.numbers[k] = read(variable, k);
  value.utf8 = each == 1;
  return value;
}

}  // namespace

std::string MatValue::text(std::size_t index, bool column) const {
  if (kind != Kind::text || index >= (column ? columns() : rows())) return "";
  std::string written;
  for (std::size_t k = 0; k < (column ? rows() : columns()); ++k) {
    const auto code =
        static_cast<unsigned>(numbers[column ? index * rows() + k : index + k * rows()]);
    if (code == 0) break;
    if (utf8 || code < 0x80) {
      written += static_cast<char>(code);
      continue;
    }
    if (code >= 0x800) written += static_cast<char>(0xE0 | code >> 12);
    written += static_cast<char>(code >= 0x800 ? 0x80 | (code >> 6 & 0x3F) : 0xC0 | code >> 6);
    written += static_cast<char>(0x80 | (code & 0x3F));
  }
  return std::string(trimmed(written));
}

const MatValue* MatFile::find(std::string_view name) const {
  const auto found = std::ranges::find(variables, name, &MatValue::name);
  return found != variables.end() ? &*found : nullptr;
}

MatFile load_mat_file(Source& source) {
  // Neither matio nor HDF5 promises to be thread-safe.
  static std::mutex library;
  const std::lock_guard lock(library);
  if (has_mat_header(source.bytes) &&
      std::string_view(source.bytes).substr(124, 2).find('\x02') != std::string_view::npos)
    return load_hdf5_mat_file(source);
  MatFile loaded;
  source.bytes = sound_mat_bytes(source, loaded.unread);
  if (source.bytes.empty()) return loaded;
  const FileInMemory copy(std::exchange(source.bytes, {}));
  static bool complained = false;
  Mat_LogInitFunc("deepcgs", [](int level, char* /*message*/) {
    complained = complained || level <= MATIO_LOG_LEVEL_WARNING;
  });
  const std::unique_ptr<mat_t, int (*)(mat_t*)> file(Mat_Open(copy.path().c_str(), MAT_ACC_RDONLY),
                                                     Mat_Close);
  if (!file)
    throw InputError(source.name +
                     " is a MATLAB file that is cut short or damaged; save it again with -v7");
  complained = false;
  while (const Variable variable{Mat_VarReadNext(file.get()), Mat_VarFree})
    loaded.variables.push_back(converted(*variable, source.name));
  if (complained) throw InputError(source.name + " is a damaged MATLAB file; save it again");
  return loaded;
}

}  // namespace deepcgs::detail
