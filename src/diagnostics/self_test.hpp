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
  /// What else was wrong, such as the path that ran. It is empty if nothing was.
  std::string fault{};

  bool passed() const { return error <= tolerance && fault.empty(); }
};

struct SelfCheck {
  std::string name;
  std::function<Finding(Backend&)> run;
  /// The kernels and routines that it exists to check, which must run if the back end is a GPU.
  std::vector<std::string> calls{};
  /// It is at the paper's size, which an emulated GPU takes long over.
  bool large = false;
};

std::vector<SelfCheck> qp_checks();
/// Their batches are sized for that back end.
std::vector<SelfCheck> loop_checks(const Capabilities& able);

/// Runs the checks, and gives `print` a line for each. Returns whether all passed.
bool self_test(Backend& backend, bool with_large_checks,
               const std::function<void(const std::string&)>& print);

}  // namespace deepcgs::detail
