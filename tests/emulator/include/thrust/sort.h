#pragma once

#include <thrust/execution_policy.h>

#include <map>

namespace thrust {

template <class Policy, class Key, class Value>
void stable_sort_by_key(const Policy& policy, Key* first, Key* last, Value* values) {
  emulator::require_device(values, (last - first) * sizeof(Value), "stable_sort_by_key's values");
  policy.run(first, last, 0, [&] {
    std::multimap<Key, Value> sorted;
    for (const Key* key = first; key != last; ++key) sorted.emplace(*key, values[key - first]);
    std::ptrdiff_t k = 0;
    for (const auto& [key, value] : sorted) {
      first[k] = key;
      values[k++] = value;
    }
  });
}

}  // namespace thrust
