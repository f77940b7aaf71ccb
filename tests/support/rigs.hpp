#pragma once

// Single-input plants with the difficulties of real ones, and a closed loop to run them in.

#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

struct Rig {
  std::function<VectorXd(const VectorXd&)> step;
  /// The gain of the feedback from the first output while the log is recorded. A dither that is
  /// held for three samples is added to the feedback.
  double feedback = 0;
  double noise = 0.002;
  Dice dice{1};

  Rig(const MatrixXd& a, const MatrixXd& b, const MatrixXd& c)
      : step([plant = LinearPlant(a, b, c)](const VectorXd& u) mutable { return plant.step(u); }) {}
  explicit Rig(std::function<VectorXd(const VectorXd&)> step) : step(std::move(step)) {}

  VectorXd sense(const VectorXd& y) { return y + noise * dice.matrix(y.size(), 1); }

  /// Records a log from a copy of the rig, so that the rig itself stays at rest.
  Record log(int samples, unsigned seed = 1) const {
    Rig copy = *this;
    copy.dice = Dice(seed);
    VectorXd y = copy.step(VectorXd::Zero(1));
    Record record{MatrixXd(samples, 1), MatrixXd(samples, y.size())};
    double dither = 0;
    for (int k = 0; k < samples; ++k) {
      if (k % 3 == 0) dither = copy.dice.uniform(-1, 1);
      record.u(k) = dither - feedback * y[0];
      record.y.row(k) = y = copy.sense(copy.step(record.u.row(k)));
    }
    return record;
  }
};

inline Rig lag_rig() {
  return {MatrixXd{{0.7, 0.2}, {0, 0.5}}, MatrixXd{{0.1}, {0.5}}, MatrixXd{{1, 0}}};
}

inline Rig unstable_rig() {
  Rig rig(MatrixXd{{1.1}}, MatrixXd{{0.3}}, MatrixXd{{1}});
  rig.feedback = 1;
  return rig;
}

/// Returns a plant with an inverse response.
inline Rig inverse_rig() {
  return {MatrixXd{{0.8, 0}, {0, 0.4}}, MatrixXd{{0.4}, {0.6}}, MatrixXd{{1, -1}}};
}

/// A closed loop that keeps its state from one call to the next.
struct RigLoop {
  Rig rig;
  Controller controller;
  VectorXd u = VectorXd::Zero(1);
  VectorXd y = VectorXd::Zero(controller.outputs());
  /// The plant gets gain · u + load.
  double gain = 1;
  double load = 0;
  std::vector<Step> steps{};

  /// Runs `count` steps, and returns the tracking errors of the first output.
  VectorXd run(double set_point, int count) {
    VectorXd errors(count);
    for (double& error : errors) {
      steps.push_back(controller.step(u, rig.sense(y), MatrixXd::Constant(1, y.size(), set_point)));
      u = steps.back().u;
      y = rig.step(gain * u.array() + load);
      error = y[0] - set_point;
    }
    return errors;
  }
  /// Runs `count` steps, and returns the largest absolute error in the last ten.
  double settle(double set_point, int count) {
    return run(set_point, count).tail(10).cwiseAbs().maxCoeff();
  }
  long mismatches() const { return std::ranges::count(steps, true, &Step::mismatch); }
};

}  // namespace deepcgs::test
