#include <fmt/format.h>
#include <matio.h>

#include <algorithm>
#include <memory>
#include <mutex>

#include "src/data/formats/table.hpp"

namespace deepcgs::detail {
namespace {

using Variable = std::unique_ptr<matvar_t, void (*)(matvar_t*)>;

template <class T>
double element(const matvar_t& variable, std::size_t index) {
  return static_cast<double>(static_cast<const T*>(variable.data)[index]);
}

/// Null for a class that holds no numbers.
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

std::vector<matvar_t*> fields_of(matvar_t& variable) {
  std::vector<matvar_t*> fields;
  if (variable.class_type != MAT_C_STRUCT || variable.rank != 2 ||
      variable.dims[0] * variable.dims[1] != 1)
    return fields;
  for (unsigned k = 0; k < Mat_VarGetNumberOfFields(&variable); ++k) {
    matvar_t* field = Mat_VarGetStructFieldByIndex(&variable, k, 0);
    if (field != nullptr && field->name != nullptr) fields.push_back(field);
  }
  return fields;
}

double count_cells(matvar_t& variable) {
  double cells = 1;
  for (int k = 0; k < variable.rank && variable.dims != nullptr; ++k)
    cells *= static_cast<double>(variable.dims[k]);
  for (matvar_t* field : fields_of(variable)) cells += count_cells(*field);
  return cells;
}

void add_columns(matvar_t& variable, const std::string& parent, Table& table) {
  const std::string own = variable.name;
  const std::string name = parent.empty() ? own : parent + "." + own;
  for (matvar_t* field : fields_of(variable)) add_columns(*field, name, table);
  const auto read = reader_for(variable.class_type);
  if (read == nullptr || variable.rank != 2 || variable.isComplex != 0) return;
  const std::size_t length = std::max(variable.dims[0], variable.dims[1]);
  const std::size_t width = std::min(variable.dims[0], variable.dims[1]);
  if (width == 0 || length < 2) return;
  if (variable.data == nullptr ||
      variable.nbytes < length * width * Mat_SizeOfClass(variable.class_type)) {
    throw InputError(
        fmt::format("{}: the variable {} is damaged; save the file again", table.name, name));
  }
  const bool wide = variable.dims[1] > variable.dims[0];
  for (std::size_t c = 0; c < width; ++c) {
    Column& column = table.columns.emplace_back();
    column.names = {width == 1 ? name : fmt::format("{}_{}", name, c + 1),
                    width == 1 ? own : fmt::format("{}_{}", own, c + 1)};
    column.group = own;
    if (wide && width > 1 && c == 0)
      column.doubt = fmt::format("{} is {}×{}, so time was taken to run along its columns", name,
                                 width, length);
    for (std::size_t row = 0; row < length; ++row)
      column.values.push_back(read(variable, wide ? c + row * width : row + c * length));
  }
}

}  // namespace

Table read_mat_table(const std::filesystem::path& path) {
  // Neither matio nor HDF5 beneath it promises to be thread-safe.
  static std::mutex library;
  const std::lock_guard lock(library);
  static bool complained = false;
  Mat_LogInitFunc("deepcgs", [](int level, char* /*message*/) {
    complained = complained || level <= MATIO_LOG_LEVEL_WARNING;
  });
  complained = false;

  Table table{path.string(), "MATLAB file", {}, {}, {}};
  const std::unique_ptr<mat_t, int (*)(mat_t*)> file(Mat_Open(path.c_str(), MAT_ACC_RDONLY),
                                                     Mat_Close);
  if (!file)
    throw InputError(table.name + " is not a MATLAB file that can be read; save it again with -v7");
  std::vector<std::string> names;
  double cells = 0;
  while (const Variable info{Mat_VarReadNextInfo(file.get()), Mat_VarFree}) {
    const bool useful = info->class_type == MAT_C_STRUCT || reader_for(info->class_type) != nullptr;
    if (info->name == nullptr || !useful) continue;
    names.emplace_back(info->name);
    cells += count_cells(*info);
    if (cells > kMaxLogCells || names.size() > kMaxLogColumns) {
      throw InputError(
          fmt::format("{} has more than the limit of {} numbers or {} variables; split it",
                      table.name, kMaxLogCells, kMaxLogColumns));
    }
  }
  for (const std::string& name : names) {
    complained = false;
    const Variable variable(Mat_VarRead(file.get(), name.c_str()), Mat_VarFree);
    if (!variable || (complained && variable->class_type != MAT_C_STRUCT)) {
      throw InputError(
          fmt::format("{}: the variable {} is damaged; save the file again", table.name, name));
    }
    add_columns(*variable, "", table);
  }
  if (table.columns.empty())
    throw InputError(
        table.name +
        " holds no real vector or matrix; convert tables and time series with table2array");
  return table;
}

}  // namespace deepcgs::detail
