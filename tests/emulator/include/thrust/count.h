#pragma once

#include <thrust/execution_policy.h>

#include <algorithm>

namespace thrust {

template <class Policy, class T, class Predicate>
std::ptrdiff_t count_if(const Policy& policy, T* first, T* last, Predicate counts) {
  emulator::check_for_host_pointers(counts);
  std::ptrdiff_t count = 0;
  policy.run(first, last, 2, [&] { count = std::count_if(first, last, counts); });
  return count;
}

}  // namespace thrust
