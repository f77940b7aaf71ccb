#pragma once

// Applies the chain rule from the solver's problem back to a query, by differentiating Formulation
// and LocalModel::write() in reverse mode.

#include "kernels/control/frame.hpp"
#include "src/control/methods/qp_program.hpp"
#include "src/solver/adjoint.hpp"

namespace deepcgs::detail {

/// What a Plan keeps for its gradient.
struct Optimum {
  std::shared_ptr<const QpProgram> program;
  PosedQuery query;
  Status status;
  Eigen::VectorXd x;
  Eigen::VectorXd multiplier;
  std::vector<char> held;
  Eigen::MatrixXd outputs;  ///< The planned outputs, in the program's units.
};

/// The gradient of Σ du·u + Σ dy·y with respect to the solver's variables.
Eigen::VectorXd seed_of(const Direction& direction, const Frame& frame);

/// Returns a gradient of zeros, in the shape of the query.
QueryGradient zero_gradient(const PosedQuery& query, Status status);

/// Returns the gradient for instance k of the adjoints, whose query was posed in `frame`.
QueryGradient query_gradient(const Direction& direction, const Frame& frame, AdjointBatch& adjoints,
                             int k);

}  // namespace deepcgs::detail
