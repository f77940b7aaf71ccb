#pragma once

// The checks of `deepcgs selftest`. Together they run every kernel and library routine of the CUDA
// back end, and each says which of them it needs.

#include <functional>
#include <string>
#include <vector>

#include "src/backend/backend.hpp"

namespace deepcgs::detail {

struct Finding {
  double error = 0;
  double tolerance = 0;
  /// Any other fault, such as the wrong solver path. Empty if there is none.
  std::string fault{};

  bool passed() const { return error <= tolerance && fault.empty(); }
};

struct SelfCheck {
  std::string name;
  std::function<Finding(Backend&)> run;
  /// The kernels and routines that the check is for. They must run if the back end is a GPU.
  std::vector<std::string> calls{};
  /// Whether the check is at the paper's size, which is slow on an emulated GPU.
  bool large = false;
};

std::vector<SelfCheck> qp_checks();
/// Returns checks whose batches are sized for a back end with these capabilities.
std::vector<SelfCheck> loop_checks(const Capabilities& able);

/// Runs the checks, and gives `print` a line for each. Returns whether all passed.
bool self_test(Backend& backend, bool with_large_checks,
               const std::function<void(const std::string&)>& print);

}  // namespace deepcgs::detail
