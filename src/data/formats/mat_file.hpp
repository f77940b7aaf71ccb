#pragma once

// The variables of a MATLAB file, of any version.

#include <string>
#include <vector>

#include "src/data/formats/format.hpp"

namespace deepcgs::detail {

inline constexpr int kDeepestMatValue = 32;
/// The memory that a value takes beside its numbers, as a count of them.
inline constexpr double kCellsEachMatValue = 50;

struct MatValue {
  enum class Kind { numbers, text, structure, cells, other };
  std::string name;
  Kind kind = Kind::other;
  std::vector<std::size_t> dims;
  std::vector<double> numbers;  ///< By columns. Text has a code for each character.
  /// The cells; or for each element of a structure, its fields.
  std::vector<MatValue> items;
  std::size_t fields = 0;
  bool utf8 = false;  ///< Otherwise text is UTF-16.

  std::size_t rows() const { return dims[0]; }
  std::size_t columns() const { return dims[1]; }
  /// One row or one column of a matrix of characters, without its padding.
  std::string text(std::size_t index = 0, bool column = false) const;
};

struct MatFile {
  std::vector<MatValue> variables;
  /// What is not read, such as "simout (a MATLAB object of class timeseries)".
  std::vector<std::string> unread;

  const MatValue* find(std::string_view name) const;
};

/// Version 4 has none.
bool has_mat_header(std::string_view bytes);

/// matio trusts the sizes in a file, and reads what is missing as zeros. So this checks them all
/// first, and throws InputError if they do not add up. It returns a file of versions 4 to 7 with
/// only what is to be read, and lists the rest.
std::string sound_mat_bytes(const Source& source, std::vector<std::string>& unread);

MatFile load_mat_file(Source& source);
/// Its part for version 7.3.
MatFile load_hdf5_mat_file(Source& source);

/// Nothing unless it is a result of Dymola, OpenModelica or their like.
std::optional<Table> modelica_table(const MatFile& file, const std::string& name);

}  // namespace deepcgs::detail
