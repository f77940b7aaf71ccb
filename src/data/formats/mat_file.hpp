#pragma once

// The variables of a MATLAB file, of any version.

#include <string>
#include <vector>

#include "src/data/formats/format.hpp"

namespace deepcgs::detail {

inline constexpr int kDeepestMatValue = 32;
/// The memory that a value takes in addition to its numbers, counted in doubles.
inline constexpr double kCellsEachMatValue = 50;

struct MatValue {
  enum class Kind { numbers, text, structure, cells, other };
  std::string name;
  Kind kind = Kind::other;
  std::vector<std::size_t> dims;
  /// The entries in column-major order. Text has a code for each character.
  std::vector<double> numbers;
  /// The cells of a cell array, or the fields of each element of a structure in turn.
  std::vector<MatValue> items;
  std::size_t fields = 0;
  bool utf8 = false;  ///< Whether text is UTF-8. Otherwise it is UTF-16.

  std::size_t rows() const { return dims[0]; }
  std::size_t columns() const { return dims[1]; }
  /// One row or one column of a matrix of characters, without its padding.
  std::string text(std::size_t index = 0, bool column = false) const;
};

struct MatFile {
  std::vector<MatValue> variables;
  /// The variables that are skipped, such as "simout (a MATLAB object of class timeseries)".
  std::vector<std::string> unread;

  const MatValue* find(std::string_view name) const;
};

/// Whether the bytes begin with a MAT-file header. Files of version 4 have no header.
bool has_mat_header(std::string_view bytes);

/// matio trusts the sizes in a file, and reads missing data as zeros. So this function checks all
/// the sizes first, and throws InputError if they are inconsistent. It returns a copy of a file of
/// version 4 to 7 that holds only the readable variables, and lists the others in `unread`.
std::string sound_mat_bytes(const Source& source, std::vector<std::string>& unread);

MatFile load_mat_file(Source& source);
/// The part of load_mat_file() that reads version 7.3.
MatFile load_hdf5_mat_file(Source& source);

/// Returns nothing unless the file is a simulation result from Dymola, OpenModelica or a similar
/// tool.
std::optional<Table> modelica_table(const MatFile& file, const std::string& name);

}  // namespace deepcgs::detail
