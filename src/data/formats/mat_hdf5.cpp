// MATLAB files of version 7.3, which are HDF5. They are read through HDF5 itself, since
// matio 1.5.23 loses the last letter of a class's name in files that Python wrote, and takes their
// arrays for empty.

#include <fmt/format.h>
#include <hdf5.h>

#include <algorithm>
#include <array>

#include "src/base/text.hpp"
#include "src/data/formats/mat_file.hpp"

namespace deepcgs::detail {
namespace {

class Handle {
 public:
  explicit Handle(hid_t id) : id_(id) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() {
    if (id_ >= 0) H5Idec_ref(id_);
  }
  operator hid_t() const { return id_; }  // NOLINT(google-explicit-constructor)

 private:
  hid_t id_;
};

/// Stops HDF5 from printing its errors while this object lives. The earlier handler is then
/// restored, since the calling program may rely on it.
class Quiet {
 public:
  Quiet() {
    H5Eget_auto2(H5E_DEFAULT, &printer_, &data_);
    H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  }
  Quiet(const Quiet&) = delete;
  Quiet& operator=(const Quiet&) = delete;
  ~Quiet() { H5Eset_auto2(H5E_DEFAULT, printer_, data_); }

 private:
  H5E_auto2_t printer_ = nullptr;
  void* data_ = nullptr;
};

bool has_attribute(hid_t object, const char* name) { return H5Aexists(object, name) > 0; }

std::string class_of(hid_t object) {
  if (!has_attribute(object, "MATLAB_class")) return "";
  const Handle attribute(H5Aopen(object, "MATLAB_class", H5P_DEFAULT));
  const Handle type(H5Aget_type(attribute));
  std::array<char, 256> name{};
  if (H5Tis_variable_str(type) != 0 || H5Aget_storage_size(attribute) >= name.size() ||
      H5Aread(attribute, type, name.data()) < 0)
    return "";
  return name.data();
}

bool is_plain_class(const std::string& name) {
  return name.empty() || name.starts_with("int") || name.starts_with("uint") || name == "double" ||
         name == "single" || name == "logical" || name == "char" || name == "cell" ||
         name == "struct";
}

/// Returns the names of a group's members, in the structure's own field order if it has one. Only
/// hard links are listed, so nothing outside the file is read.
std::vector<std::string> members_of(hid_t group) {
  std::vector<std::string> names;
  H5Literate(
      group, H5_INDEX_NAME, H5_ITER_INC, nullptr,
      [](hid_t, const char* name, const H5L_info_t* link, void* list) {
        if (link->type == H5L_TYPE_HARD && name[0] != '#')
          static_cast<std::vector<std::string>*>(list)->emplace_back(name);
        return 0;
      },
      &names);
  if (!has_attribute(group, "MATLAB_fields")) return names;
  const Handle attribute(H5Aopen(group, "MATLAB_fields", H5P_DEFAULT));
  const Handle space(H5Aget_space(attribute));
  const Handle letter(H5Tcopy(H5T_C_S1));
  H5Tset_strpad(letter, H5T_STR_NULLPAD);
  const Handle type(H5Tvlen_create(letter));
  std::vector<hvl_t> fields(names.size());
  if (H5Sget_simple_extent_npoints(space) != std::ssize(names) ||
      H5Aread(attribute, type, fields.data()) < 0)
    return names;
  std::vector<std::string> ordered;
  for (const hvl_t& field : fields) {
    ordered.emplace_back(static_cast<const char*>(field.p), field.len);
    H5free_memory(field.p);
  }
  std::vector<std::string> sorted = ordered;
  std::ranges::sort(sorted);
  return sorted == names ? ordered : names;
}

class Hdf5Reader {
 public:
  Hdf5Reader(const std::string& file, std::vector<std::string>& unread)
      : file_(file), unread_(unread) {}

  void require(bool holds) const {
    if (!holds)
      throw InputError(file_ +
                       " is a MATLAB file that is cut short or damaged; save or copy it again");
  }

  MatValue read(hid_t object, const std::string& name, int depth) {
    require(object >= 0 && depth <= kDeepestMatValue);
    count(kCellsEachMatValue);
    MatValue value;
    value.name = name;
    if (const std::string kind = class_of(object); !is_plain_class(kind)) {
      unread_.push_back(
          fmt::format("{} (a MATLAB object of class {})", excerpt(name), excerpt(kind)));
    } else if (has_attribute(object, "MATLAB_sparse")) {
      unread_.push_back(excerpt(name) + " (sparse or complex)");
    } else if (H5Iget_type(object) == H5I_GROUP) {
      read_structure(object, value, depth);
    } else if (H5Iget_type(object) == H5I_DATASET && !has_attribute(object, "MATLAB_empty")) {
      read_array(object, kind == "char", value, depth);
    }
    return value;
  }

 private:
  void count(double cells) {
    if ((cells_ += cells) > kMaxLogCells)
      throw InputError(
          fmt::format("{} has more than the limit of {} numbers; split it", file_, kMaxLogCells));
  }

  /// In an array of structures, each field is a list of references with no class.
  void read_structure(hid_t group, MatValue& value, int depth) {
    std::vector<MatValue> fields;
    bool array = true;
    for (const std::string& name : members_of(group)) {
      const Handle member(H5Oopen(group, name.c_str(), H5P_DEFAULT));
      fields.push_back(read(member, name, depth + 1));
      array = array && fields.back().kind == MatValue::Kind::cells && class_of(member).empty() &&
              fields.back().items.size() == fields[0].items.size();
    }
    if (fields.empty()) return;
    value.kind = MatValue::Kind::structure;
    value.fields = fields.size();
    for (std::size_t k = 0; k < (array ? fields[0].items.size() : 1); ++k) {
      for (MatValue& field : fields) {
        const std::string name = field.name;
        value.items.push_back(std::move(array ? field.items[k] : field));
        value.items.back().name = name;
      }
    }
  }

  void read_array(hid_t dataset, bool text, MatValue& value, int depth) {
    const Handle space(H5Dget_space(dataset));
    const Handle type(H5Dget_type(dataset));
    const Handle storage(H5Dget_create_plist(dataset));
    std::array<hsize_t, H5S_MAX_RANK> dims{};
    const int rank = H5Sget_simple_extent_dims(space, dims.data(), nullptr);
    require(rank >= 0 && H5Pget_external_count(storage) == 0 &&
            H5Pget_layout(storage) != H5D_VIRTUAL);
    double size = 1;
    for (int axis = rank - 1; axis >= 0; --axis)
      size *= static_cast<double>(value.dims.emplace_back(dims.at(axis)));
    value.dims.resize(std::max(rank, 2), 1);
    count(size);
    const H5T_class_t kind = H5Tget_class(type);
    if (size == 0) return;
    if (kind == H5T_REFERENCE) {
      std::vector<hobj_ref_t> references(static_cast<std::size_t>(size));
      require(H5Dread(dataset, H5T_STD_REF_OBJ, H5S_ALL, H5S_ALL, H5P_DEFAULT, references.data()) >=
              0);
      for (const hobj_ref_t& reference : references)
        value.items.push_back(
            read(Handle(H5Rdereference2(dataset, H5P_DEFAULT, H5R_OBJECT, &reference)), value.name,
                 depth + 1));
      value.kind = MatValue::Kind::cells;
      value.fields = 1;
    } else if (kind == H5T_INTEGER || kind == H5T_FLOAT) {
      value.numbers.resize(static_cast<std::size_t>(size));
      require(H5Dget_storage_size(dataset) > 0 &&
              H5Dread(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT,
                      value.numbers.data()) >= 0);
      require(!text || std::ranges::all_of(value.numbers, [](double code) {
        return code >= 0 && code <= INT32_MAX;
      }));
      value.kind = text ? MatValue::Kind::text : MatValue::Kind::numbers;
    } else if (kind == H5T_COMPOUND) {
      unread_.push_back(excerpt(value.name) + " (sparse or complex)");
    }
  }

  const std::string& file_;
  std::vector<std::string>& unread_;
  double cells_ = 0;
};

}  // namespace

MatFile load_hdf5_mat_file(Source& source) {
  const Quiet quiet;
  MatFile loaded;
  Hdf5Reader reader(source.name, loaded.unread);
  const Handle access(H5Pcreate(H5P_FILE_ACCESS));
  reader.require(H5Pset_fapl_core(access, 1 << 20, false) >= 0 &&
                 H5Pset_file_image(access, source.bytes.data(), source.bytes.size()) >= 0);
  source.bytes = {};
  // HDF5 requires a name for a file image, and no real file may have that name.
  const Handle file(H5Fopen("/dev/null/deepcgs", H5F_ACC_RDONLY, access));
  reader.require(file >= 0);
  for (const std::string& name : members_of(file))
    loaded.variables.push_back(
        reader.read(Handle(H5Oopen(file, name.c_str(), H5P_DEFAULT)), name, 0));
  return loaded;
}

}  // namespace deepcgs::detail
