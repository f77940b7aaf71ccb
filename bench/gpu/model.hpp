#pragma once

// A model of the time that a GPU would take over a ledger. It is not a measurement: the peak rates
// are NVIDIA's, and every share and latency here is an assumption.

#include <array>

#include "bench/gpu/ledger.hpp"

namespace deepcgs::bench {

struct Gpu {
  const char* name;
  int multiprocessors;
  double clock;
  double double_flops;
  double tensor_flops;  ///< In double precision, which only cuBLAS uses.
  double single_flops;
  double bandwidth;
};

inline constexpr std::array<Gpu, 4> kGpus = {{
    {"T4", 40, 1.59e9, 0.254e12, 0.254e12, 8.1e12, 0.32e12},
    {"RTX 4090", 128, 2.52e9, 1.29e12, 1.29e12, 82.6e12, 1.008e12},
    {"A100", 108, 1.41e9, 9.7e12, 19.5e12, 19.5e12, 2.039e12},
    {"H100", 132, 1.98e9, 33.5e12, 67e12, 67e12, 3.35e12},
}};
inline constexpr const Gpu& kA100 = kGpus[2];

struct Work {
  double flops = 0;
  double bytes = 0;
};

/// `copies` is how many instances each of the ledger's stands for.
Work work_of(const Entry& entry, double copies);
/// Calls never overlap, either with each other or with the host's work of launching them.
double seconds_of(const Entry& entry, const Gpu& gpu, double copies);

void print_assumptions();

}  // namespace deepcgs::bench
