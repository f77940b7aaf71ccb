#pragma once

// The chain rule from the solver's problem back to a query: Formulation and LocalModel::write(),
// each in reverse.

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
  Eigen::MatrixXd outputs;  ///< The planned ones, in the program's units.
};

/// The gradient of Σ du·u + Σ dy·y with respect to the solver's variables.
Eigen::VectorXd seed_of(const Direction& direction, const Frame& frame);

/// Zeros, in the shape of the query.
QueryGradient zero_gradient(const PosedQuery& query, Status status);

/// The gradient of instance k of the adjoints, whose query was posed in that frame.
QueryGradient query_gradient(const Direction& direction, const Frame& frame, AdjointBatch& adjoints,
                             int k);

}  // namespace deepcgs::detail
