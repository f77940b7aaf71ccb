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

 private:
  const ControlLaw* law_;
  Dimensions d_;
};

}  // namespace deepcgs::detail
