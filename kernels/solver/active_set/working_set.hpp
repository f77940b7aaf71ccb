#pragma once

// A guess at which piece of its penalty each coordinate lies on, and the optimum under that guess.

#include <cstdint>
#include <vector>

#include "kernels/solver/active_set/null_space.hpp"
#include "kernels/solver/coordinate.hpp"
#include "kernels/solver/interior_point/cpu_engine.hpp"

namespace deepcgs::detail {

/// A row depends on the fixed ones if less than this fraction of it lies outside their span.
inline constexpr double kDependence = 1e-11;

/// The pieces of a penalty, in order along the coordinate. A penalty whose bounds coincide has a
/// single kink, `pinned`.
enum class Zone : std::uint8_t { below, at_lower, inside, at_upper, above, pinned };

inline bool is_fixed(Zone zone) {
  return zone == Zone::at_lower || zone == Zone::at_upper || zone == Zone::pinned;
}

/// Columns must be free, or have their only kink at zero.
class WorkingSet {
 public:
  explicit WorkingSet(const Shape& shape);

  /// Must precede the calls below, each time the engine has loaded a problem.
  void attach(CpuEngine& engine, const Instance& in);
  Zone zone(int i) const { return zones_[i]; }
  void set_zone(int i, Zone zone);
  std::size_t bytes() const;

  /// Factorises afresh from the zones. Dependent rows become `inside`. Returns false if the free
  /// columns exceed the capacity.
  bool rebuild();
  /// Updates the factors after a change of the Hessian.
  void refactorise();
  /// Fixes a coordinate, unless its part in the null space is below this fraction of its norm.
  bool fix(int i, Zone zone, double threshold);
  /// Frees a coordinate. Returns false if the free columns would exceed the capacity.
  bool release(int i, Zone zone);

  /// Solves for kX, kY and kMultiplier, from zero or as a correction of what they hold.
  void solve(bool correct);
  /// Takes a coordinate that fix() refused, and fills kStepMultiplier with the change in the fixed
  /// coordinates' multipliers that offsets a unit rise in that coordinate's multiplier.
  void balance(int i);

 private:
  /// How g_ relates to the optimum of the working set. The first change after a solve updates g_,
  /// which costs less than solving afresh.
  enum class Optimum { lost, solved, moved };

  int free_count() const { return static_cast<int>(free_.size()); }
  const double* column_of(int coordinate) const;
  int position_of(int coordinate) const;
  double gather_row(int i);
  void add_free(int coordinate);
  void multiply(const double* g, double* z) const;
  void multiply_transposed(const double* y, double* result) const;
  void extend_curvature();
  double slope(int i) const;
  double bound(int i, Zone zone) const;
  bool begin_change();
  bool moved_accurately() const;
  void compute_gradient();
  void price();

  CpuEngine* engine_ = nullptr;
  const Instance* in_ = nullptr;
  const Windows* windows_ = nullptr;
  const DenseRoutines* routines_ = &dense_routines();
  NullSpace basis_;
  std::vector<Zone> zones_;
  std::vector<int> free_;  ///< Coordinates of the free columns, by position.
  /// The offsets of the free columns in the Hankel signals, or else in A.
  std::vector<int> places_;
  std::vector<int> fixed_;  ///< The fixed rows.
  Optimum optimum_ = Optimum::lost;
  double largest_g_ = 0;  ///< The largest squared norm of g_ since it was last computed afresh.
  AlignedArray g_;
  AlignedArray gradient_;
  AlignedArray by_row_;
};

}  // namespace deepcgs::detail
