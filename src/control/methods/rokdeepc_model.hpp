#pragma once

// RoKDeePC's predictor (Huang, Lygeros and Dörfler), with g eliminated.
//
// With G = K + γI and D = λ_k G² + λ_g I, the g that best fits the kernel vector k(u) is
// D⁻¹λ_k G k, and it predicts ŷ = Y_F g. Minimising over g leaves
//
//   (ŷ − r)ᵀ (Q⁻¹ + Y_F D⁻¹Y_Fᵀ)⁻¹ (ŷ − r)  +  kᵀ λ_k λ_g D⁻¹ k.
//
// K and k are replaced by their Nyström approximations on evenly spaced columns, the landmarks.
// Every term is then a matrix times the kernel's values at the landmarks.

#include <vector>

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// A kernel's value, and its derivative with respect to aᵀb.
struct KernelValue {
  double value;
  double slope;
};

struct RokdeepcModel {
  RokdeepcModel(const Bank& bank, const KernelOptions& kernel_options);

  KernelValue evaluate(double inner, double squares_a, double squares_b) const;
  /// Returns [u_ini; y_ini; u] as the kernel sees it. Each entry is standardised, and the vector is
  /// scaled to a typical length of 1.
  Eigen::VectorXd standardise(Eigen::VectorXd point) const;

  KernelOptions options;
  Dimensions d;
  std::vector<int> relative;
  Eigen::VectorXd mean;
  Eigen::VectorXd scale;
  Eigen::MatrixXd landmarks;  ///< A column for each landmark.
  Eigen::VectorXd landmark_squares;
  /// The mean of the future outputs, ordered by channel and then time. A relative output is
  /// measured from its last past value.
  Eigen::VectorXd output_mean;
  Eigen::VectorXd output_variance;  ///< The variance of each output.
  Eigen::MatrixXd predictor;        ///< ŷ − output_mean = predictorᵀ · values.
  Eigen::MatrixXd novelty;          ///< The cost's last term is ‖noveltyᵀ · values‖².
  Eigen::MatrixXd slack;            ///< Y_F D⁻¹ Y_Fᵀ.

 private:
  Eigen::MatrixXd gram(const Eigen::MatrixXd& points) const;
};

}  // namespace deepcgs::detail
