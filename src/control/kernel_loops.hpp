#pragma once

#include <span>

#include "kernels/control/control_step.hpp"
#include "src/control/kernel_problem.hpp"
#include "src/solver/backend.hpp"

namespace deepcgs::detail {

/// RoKDeePC for a batch of loops. It solves no QP, and computes on the host whatever the back end.
class KernelLoops {
 public:
  KernelLoops(Backend& backend, const KernelModel& model, int loops)
      : backend_(&backend), model_(&model), loops_(loops) {}

  void set_tunings(std::span<const double> tunings);
  void restart();
  void step(const LoopPorts& ports, int loops);

 private:
  struct Loop {
    std::vector<double> tuning;
    std::shared_ptr<KernelProblem> problem;
    Eigen::VectorXd plan;
  };
  template <class T>
  std::vector<T> fetch(const T* from, std::size_t count) const;

  Backend* backend_;
  const KernelModel* model_;
  std::vector<Loop> loops_;
};

}  // namespace deepcgs::detail
