#pragma once

// Koopman MPC (Korda and Mezić): z⁺ = A z + B u in a polynomial lifting, fitted by least squares.

#include <vector>

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

struct KoopmanModel {
  KoopmanModel(const Bank& bank, const KoopmanOptions& options);

  Lifting lifting() const {
    return {static_cast<int>(monomials.size()), static_cast<int>(variables.size()),
            variables.data(), monomials.data(), response.data()};
  }

  std::vector<LiftedVariable> variables;
  std::vector<Monomial> monomials;
  std::vector<double> response;
  /// The solver's variables are the planned inputs divided by these scales, ordered by time and
  /// then channel.
  Eigen::VectorXd input_scales;
  /// The map from the solver's variables to the planned outputs, ordered by time and then channel.
  Eigen::MatrixXd forced;

 private:
  void choose_lifting(const Bank& bank, const KoopmanOptions& options);
  void condense(const Bank& bank, const Eigen::MatrixXd& model);
};

}  // namespace deepcgs::detail
