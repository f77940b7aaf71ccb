#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/sim/run_ahead.hpp"

namespace deepcgs::detail {

class CudaLoopRunner final : public LoopRunner {
 public:
  explicit CudaLoopRunner(const Device& device) : device_(&device) {}
  void settle(const CondensedLoops& loops, int count) override;
  void run_ahead(const RunAhead& run) override;

 private:
  const Device* device_;
};

}  // namespace deepcgs::detail
