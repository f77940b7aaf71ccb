#pragma once

// The matrices that a batch shares, equilibrated once and then immutable.

#include <functional>
#include <memory>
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
  /// Accepts a rough scaling, which is quicker and is enough for a linear job.
  bool roughly_scaled = false;
};

struct ScaledMatrix {
  int columns = 0;
  AlignedArray a;
  AlignedArray transposed;
  AlignedArray p;
  AlignedArray scale;
  std::optional<Windows> windows;
  /// The assembly by Fourier transforms, if that is quicker than the direct sum.
  std::optional<SpectralGram> gram;

  MatrixView view() const { return {columns, a.data(), transposed.data(), p.data(), scale.data()}; }
  /// These compute z ← A g and g ← Aᵀy. If the matrix has windows, they use them and need
  /// Windows::scratch_size() doubles of scratch.
  void multiply(int rows, const double* g, double* z, double* scratch) const;
  void multiply_transposed(int rows, const double* y, double* g, double* scratch) const;
};

class MatrixSet {
 public:
  /// Either every source has a P, or none has.
  MatrixSet(int rows, int bandwidth, const std::vector<MatrixSource>& sources, KktForm form);

  /// Concatenates the matrices of all the parts, in order. joins() must hold between the parts.
  explicit MatrixSet(std::vector<std::shared_ptr<const MatrixSet>> parts);
  MatrixSet(const MatrixSet&) = delete;
  MatrixSet& operator=(const MatrixSet&) = delete;

  using List = std::vector<std::reference_wrapper<const ScaledMatrix>>;
  const Shape& shape() const { return shape_; }
  const List& matrices() const { return matrices_; }
  const ScaledMatrix& operator[](std::size_t index) const { return matrices_[index]; }
  /// Whether the matrices of the two sets have the same layout.
  bool joins(const MatrixSet& other) const;

 private:
  Shape shape_;
  std::vector<ScaledMatrix> own_;
  std::vector<std::shared_ptr<const MatrixSet>> parts_;
  List matrices_;
};

/// The flops that it takes to assemble a triangle from `vectors` outer products, and to factorise
/// it.
inline double assembly_flops(double order, double vectors) { return order * order * vectors; }
inline double cholesky_flops(double order) { return order * order * order / 3; }

}  // namespace deepcgs::detail
