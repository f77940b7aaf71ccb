#pragma once

// NumPy's arrays through the buffer protocol, which costs far less for each call than nb::ndarray.

#include <bit>
#include <cstdint>
#include <string_view>

#include "python/bindings/bindings.hpp"

namespace deepcgs::python {

/// Returns an attribute of NumPy, which is kept for the life of the interpreter.
inline nb::handle from_numpy(const char* name) {
  return nb::object(nb::module_::import_("numpy").attr(name)).release();
}

/// The memory of a plain NumPy array in C order. The GIL must be held when the buffer is destroyed.
class ArrayBuffer {
 public:
  /// Any other object, a masked array included, gives an invalid buffer.
  explicit ArrayBuffer(nb::handle object) {
    static const nb::handle plain = from_numpy("ndarray");
    if (!object.type().is(plain)) return;
    valid_ = PyObject_GetBuffer(object.ptr(), &view_, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) == 0;
    if (!valid_) PyErr_Clear();
  }
  ArrayBuffer(const ArrayBuffer&) = delete;
  ArrayBuffer& operator=(const ArrayBuffer&) = delete;
  ~ArrayBuffer() {
    if (valid_) PyBuffer_Release(&view_);
  }

  /// Whether the buffer holds doubles, and has `axes` axes or one more.
  bool holds_doubles(int axes) const {
    // An array from a file may name the machine's byte order.
    const std::string_view format = valid_ ? view_.format : "";
    return (format == "d" ||
            format == (std::endian::native == std::endian::little ? "<d" : ">d")) &&
           reinterpret_cast<std::uintptr_t>(view_.buf) % alignof(double) == 0 &&
           (view_.ndim == axes || view_.ndim == axes + 1);
  }
  int axes() const { return view_.ndim; }
  /// Returns the length of the axis `from_last` places before the last, or 1 if there is no such
  /// axis.
  Eigen::Index length(int from_last) const {
    return from_last < view_.ndim ? view_.shape[view_.ndim - 1 - from_last] : 1;
  }
  template <class T = double>
  T* data() const {
    return static_cast<T*>(view_.buf);
  }

 private:
  Py_buffer view_{};
  bool valid_ = false;
};

/// A new array, whose entries are yet to be written.
template <class T = double>
struct NewArray {
  static_assert(std::is_same_v<T, double> || std::is_same_v<T, std::int64_t>);

  explicit NewArray(const nb::tuple& shape) {
    static const nb::handle empty = from_numpy("empty");
    array = std::is_same_v<T, double> ? empty(shape) : empty(shape, "int64");
    data = ArrayBuffer(array).data<T>();
  }

  nb::object array;
  T* data;
};

}  // namespace deepcgs::python
