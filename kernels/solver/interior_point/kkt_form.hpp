#pragma once

// The boundary between the interior-point method and its linear algebra. Once each coordinate's
// barrier is eliminated, the Newton system is
//
//   (P + Θ⁻¹) Δg + AᵀΔy = rhs_g      H Δz − Δy = rhs_z      A Δg − Δz = z − A g
//
// A form meets two of these by construction, and reduces the third to a definite matrix: a base
// plus a sum of outer products. Refinement is written once, in newton.hpp, against this interface.

#include <concepts>

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// Coordinates first to last − 1.
struct Span {
  int first;
  int last;
};

/// The residual that an error in the reduced equation adds to, and the least error worth removing.
struct ReducedResidual {
  double norm;
  double floor;
};

template <class Form>
concept ReducedKkt = requires(const SerialTeam& team, const Instance& in, int i, double length) {
  // The coordinates that the reduced matrix covers, and those that each give an outer product.
  { Form::unknowns(in) } -> std::same_as<Span>;
  { Form::eliminated(in) } -> std::same_as<Span>;
  // The matrix: writes the base and the weights in kRoot, and describes what is to be added.
  Form::write_base(team, in);
  { Form::outer_products(in) } -> std::same_as<OuterProducts>;
  // From kRhs and a step of zero, a step that meets the two easy equations.
  Form::start_step(team, in);
  // What the step leaves of the third, given the products of multiply_step().
  { Form::miss(in, i, true) } -> std::same_as<double>;
  { Form::residual(*in.progress) } -> std::same_as<ReducedResidual>;
  // Given the products of multiply_direction(): puts the direction's effect on the rows in
  // kReduced, gives each coordinate's share of its curvature, and moves the step along it.
  Form::follow_direction(team, in);
  { Form::curvature(in, i) } -> std::same_as<double>;
  Form::move(in, i, length);
};

}  // namespace deepcgs::detail
