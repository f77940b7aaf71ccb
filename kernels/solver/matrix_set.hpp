#pragma once

// The matrices that a batch shares, equilibrated once and then immutable.

#include <optional>
#include <vector>

#include "kernels/base/aligned_array.hpp"
#include "kernels/dense/cpu/spectral_gram.hpp"
#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

/// Column-major data that the caller owns, with no padding.
struct MatrixSource {
  int columns = 0;
  const double* a = nullptr;
  const double* p = nullptr;  ///< Symmetric; null if P is only each instance's diagonal.
  /// The same A as windows on a few signals, if it has that structure.
  const WindowSource* windows = nullptr;
};

struct ScaledMatrix {
  int columns = 0;
  AlignedArray a;
  AlignedArray transposed;
  AlignedArray p;
  AlignedArray scale;
  std::optional<Windows> windows;
  std::optional<SpectralGram> gram;  ///< If it is quicker than the direct assembly.

  MatrixView view() const { return {columns, a.data(), transposed.data(), p.data(), scale.data()}; }
};

class MatrixSet {
 public:
  /// Either every source has a P, or none has.
  MatrixSet(int rows, int bandwidth, const std::vector<MatrixSource>& sources, KktForm form);

  const Shape& shape() const { return shape_; }
  const std::vector<ScaledMatrix>& matrices() const { return matrices_; }

 private:
  Shape shape_;
  std::vector<ScaledMatrix> matrices_;
};

/// Of assembling one triangle from that many outer products, and of factorising it.
inline double assembly_flops(double order, double vectors) { return order * order * vectors; }
inline double cholesky_flops(double order) { return order * order * order / 3; }

}  // namespace deepcgs::detail
