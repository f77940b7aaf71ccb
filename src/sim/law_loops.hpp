#pragma once

#include "deepcgs/simulate.hpp"
#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// A user's own function as the controllers of a batch. It needs ports in host memory.
class LawLoops final : public LoopBatch {
 public:
  /// The law must outlive it.
  LawLoops(const ControlLaw& law, const Dimensions& d) : law_(&law), d_(d) {}

  void step(const LoopPorts& ports, int loops) override;

  // Whatever it remembers is the function's own.
  void set_tunings(std::span<const double> /*tunings*/) override {}
  void restart() override {}
  std::vector<double> memory() const override { return {}; }
  void recall(std::span<const double> /*memory*/) override {}
  void read_plan(Eigen::MatrixXd& /*plan*/, Eigen::MatrixXd& /*prediction*/) override {}

 private:
  const ControlLaw* law_;
  Dimensions d_;
};

}  // namespace deepcgs::detail
