#pragma once

// Lists of matrices of one size, as arrays of three axes.

#include <nanobind/ndarray.h>

#include "python/bindings/bindings.hpp"

namespace deepcgs::python {

using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

inline std::vector<Eigen::MatrixXd> unstacked(nb::handle fields, const char* key) {
  const auto array = get<nb::ndarray<const double, nb::ndim<3>, nb::c_contig>>(fields, key);
  const auto rows = static_cast<Eigen::Index>(array.shape(1));
  const auto columns = static_cast<Eigen::Index>(array.shape(2));
  std::vector<Eigen::MatrixXd> matrices;
  matrices.reserve(array.shape(0));
  for (std::size_t k = 0; k < array.shape(0); ++k)
    matrices.emplace_back(RowMajor::Map(array.data() + k * rows * columns, rows, columns));
  return matrices;
}

/// A new array that is filled a matrix at a time, which needs no lock on the interpreter.
class Stack {
 public:
  Stack(std::size_t count, Eigen::Index rows, Eigen::Index columns)
      : array_(nb::module_::import_("numpy").attr("empty")(nb::make_tuple(count, rows, columns))),
        next_(nb::cast<nb::ndarray<double>>(array_).data()) {}

  void push(const Eigen::Ref<const Eigen::MatrixXd>& matrix) {
    RowMajor::Map(next_, matrix.rows(), matrix.cols()) = matrix;
    next_ += matrix.size();
  }
  const nb::object& array() const { return array_; }

 private:
  nb::object array_;
  double* next_;
};

/// Of what `part` gives for each item, of which there is at least one.
template <class Item, class Part>
nb::object stacked(const std::vector<Item>& items, const Part& part) {
  const Eigen::MatrixXd first = std::invoke(part, items.front());
  Stack stack(items.size(), first.rows(), first.cols());
  for (const Item& item : items) stack.push(std::invoke(part, item));
  return stack.array();
}

}  // namespace deepcgs::python
