#pragma once

// Runs a user's own control law as the controllers of a batch. The ports must be in host memory.

#include "deepcgs/law.hpp"
#include "src/control/methods/loop_batch.hpp"

namespace deepcgs::detail {

class LawLoops final : public LoopBatch {
 public:
  /// `measured` is non-zero for each input that is a measured disturbance. The setup's bounds may
  /// be empty, and its count of loops is filled in when they start.
  LawLoops(LawMaker maker, LawSetup setup, const Dimensions& d, std::vector<int> measured)
      : maker_(std::move(maker)), setup_(std::move(setup)), d_(d), measured_(std::move(measured)) {}

  void restart() override { law_ = nullptr; }
  void step(const LoopPorts& ports, int loops) override;

 private:
  void read_scenario(const LoopPorts& ports);

  LawMaker maker_;
  LawSetup setup_;
  Dimensions d_;
  std::vector<int> measured_;
  LawStep law_;
  LawInputs now_;
};

}  // namespace deepcgs::detail
