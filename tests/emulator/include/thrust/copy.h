#pragma once

#include <thrust/execution_policy.h>

#include <algorithm>

namespace thrust {

template <class Policy, class T, class Predicate>
T* copy_if(const Policy& policy, T* first, T* last, T* result, Predicate keep) {
  emulator::check_for_host_pointers(keep);
  emulator::require(result >= last || result + (last - first) <= first, "copy_if's ranges overlap");
  emulator::require_device(result, (last - first) * sizeof(T), "copy_if's result");
  policy.run(first, last, 2, [&] { result = std::copy_if(first, last, result, keep); });
  return result;
}

}  // namespace thrust
