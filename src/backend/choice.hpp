#pragma once

// What `backend = auto` means: the processor that should finish the work first.

#include <functional>

#include "src/backend/backend.hpp"

namespace deepcgs::detail {

struct Workload {
  /// What most of the solves will be. `warm` ones follow an optimum that moves little.
  enum Kind { kCold, kWarm, kFast, kCondensed };
  Kind kind = kCold;
  int rows = 0;
  int columns = 0;
  double instances = 1;  ///< That can be solved side by side.
  double steps = 1;      ///< That each takes in turn.
  bool plant_on_host = false;
};

/// A GPU if it is usable and promises to be faster, and otherwise null. Either way, `reason` says
/// why. The workload is asked for only where there is a driver, and the CUDA module is loaded only
/// where some GPU could win.
std::unique_ptr<Backend> gpu_if_faster(const std::function<Workload()>& workload, int threads,
                                       std::string& reason, Seat seat = {});

/// The same, with the reason printed if the settings are verbose.
std::unique_ptr<Backend> gpu_if_faster(const Workload& workload, const SolverSettings& settings);

}  // namespace deepcgs::detail
