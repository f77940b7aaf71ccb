#pragma once

// Lists of matrices of one size, as arrays of three axes.

#include <nanobind/ndarray.h>

#include "python/bindings/buffers.hpp"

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

/// Stacks the matrix that `part` returns for each item. There must be at least one item.
template <class Item, class Part>
nb::object stacked(const std::vector<Item>& items, const Part& part) {
  const Eigen::MatrixXd first = std::invoke(part, items.front());
  const NewArray stack(nb::make_tuple(items.size(), first.rows(), first.cols()));
  for (std::size_t k = 0; k < items.size(); ++k) {
    RowMajor::Map(stack.data + k * first.size(), first.rows(), first.cols()) =
        std::invoke(part, items[k]);
  }
  return stack.array;
}

}  // namespace deepcgs::python
