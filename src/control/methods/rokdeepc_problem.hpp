#pragma once

// RoKDeePC's problem in the planned inputs, and its solution by projected gradient steps.

#include "kernels/control/formulate.hpp"
#include "src/control/methods/rokdeepc_model.hpp"

namespace deepcgs::detail {

class RokdeepcProblem {
 public:
  struct Descent {
    double objective;
    int iterations;
    bool converged;
  };

  /// Takes one region's flat tuning.
  RokdeepcProblem(const RokdeepcModel& model, const double* tuning);

  void pose(const double* u_ini, const double* y_ini, const double* reference);
  /// Returns the objective, and writes its gradient. The planned inputs are ordered by time and
  /// then channel.
  double objective(const Eigen::VectorXd& u, Eigen::VectorXd& gradient);
  /// Takes spectral projected gradient steps, scaled by the diagonal of the Gauss-Newton Hessian.
  Descent minimise(Eigen::VectorXd& u, int max_iterations);
  /// Returns Y_F g at the best g for these inputs, with time along the rows.
  Eigen::MatrixXd outputs(const Eigen::VectorXd& u);

 private:
  double input_cost(const Eigen::VectorXd& u, Eigen::VectorXd& gradient) const;
  void estimate_curvature();
  double origin(Eigen::Index row) const;

  const RokdeepcModel* model_;
  std::vector<double> tuning_;
  std::vector<Eigen::Index> weighed_;  ///< The planned outputs that Q weighs.
  double penalty_scale_ = 0;  ///< Brings the kernel's penalties to the size of the tracking cost.
  Eigen::MatrixXd tracking_;  ///< (Q⁻¹ + slack)⁻¹.
  Eigen::MatrixXd future_landmarks_;
  Eigen::MatrixXd predictor_;
  Eigen::VectorXd lower_;
  Eigen::VectorXd upper_;
  Eigen::VectorXd curvature_;

  Eigen::VectorXd last_input_;
  Eigen::VectorXd last_output_;
  Eigen::VectorXd target_;
  Eigen::VectorXd past_products_;
  double past_squares_ = 0;
  Eigen::VectorXd values_;
  Eigen::VectorXd pull_;  ///< tracking_ · (ŷ − r), at the last inputs tried.
};

}  // namespace deepcgs::detail
