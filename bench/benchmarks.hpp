#pragma once

// Each benchmark prints ratios measured in one run, and returns whether they meet their targets.

#include <algorithm>
#include <chrono>
#include <string>
#include <vector>

namespace deepcgs::bench {

template <class Work>
double seconds_of(const Work& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

inline double percentile(std::vector<double> values, double share) {
  std::sort(values.begin(), values.end());
  return values[static_cast<std::size_t>(share * static_cast<double>(values.size() - 1))];
}

/// Measures the flops per second of one 1000×1000×1000 product by OpenBLAS, in double precision and
/// on one thread.
double dgemm_rate();
/// Measures the rate of the same product in single precision.
double sgemm_rate();

bool at_most(const std::string& name, double value, double limit);
bool at_least(const std::string& name, double value, double limit);

bool step(const std::vector<std::string>& overrides);
bool fast();
bool kernels();
bool scaling();
bool logs();

}  // namespace deepcgs::bench
