#pragma once

// The boundary between the interior-point method and its linear algebra. Once each coordinate's
// barrier is eliminated, the Newton system is
//
//   (P + Θ⁻¹) Δg + AᵀΔy = rhs_g      H Δz − Δy = rhs_z      A Δg − Δz = z − A g
//
// A form satisfies two of these equations by construction, and reduces the third to a system with a
// positive definite matrix. That matrix is a base plus a sum of outer products. Refinement is
// written once, in newton.hpp, against this interface.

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
  // The coordinates that the reduced matrix covers, and the coordinates that each give an outer
  // product.
  { Form::unknowns(in) } -> std::same_as<Span>;
  { Form::eliminated(in) } -> std::same_as<Span>;
  // write_base() writes the base, and the weights in kRoot. outer_products() describes the sum to
  // add to the base.
  Form::write_base(team, in);
  { Form::outer_products(in) } -> std::same_as<OuterProducts>;
  // Turns a zero step into one that satisfies the first two equations for the right-hand side kRhs.
  Form::start_step(team, in);
  // The step's error in the third equation, given the products of multiply_step().
  { Form::miss(in, i, true) } -> std::same_as<double>;
  { Form::residual(*in.progress) } -> std::same_as<ReducedResidual>;
  // These need the products of multiply_direction(). They write the direction's effect on the rows
  // to kReduced, return one coordinate's part of its curvature, and move the step along it.
  Form::follow_direction(team, in);
  { Form::curvature(in, i) } -> std::same_as<double>;
  Form::move(in, i, length);
};

}  // namespace deepcgs::detail
