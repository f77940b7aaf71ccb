#pragma once

// A model of the time that a GPU would take for the work in a ledger. It is not a measurement. The
// peak rates are NVIDIA's, and every efficiency and latency here is an assumption.

#include <array>

#include "bench/gpu/ledger.hpp"

namespace deepcgs::bench {

struct Gpu {
  const char* name;
  int multiprocessors;
  double clock;
  double double_flops;
  double tensor_flops;  ///< The tensor cores' rate in double precision, which only cuBLAS uses.
  double single_flops;
  double bandwidth;
};

inline constexpr std::array<Gpu, 4> kGpus = {{
    {"T4", 40, 1.59e9, 0.254e12, 0.254e12, 8.1e12, 0.32e12},
    {"RTX 4090", 128, 2.52e9, 1.29e12, 1.29e12, 82.6e12, 1.008e12},
    {"A100 40GB", 108, 1.41e9, 9.7e12, 19.5e12, 19.5e12, 1.555e12},
    {"H100 SXM", 132, 1.98e9, 33.5e12, 67e12, 67e12, 3.35e12},
}};

struct Assumptions {
  const char* name;
  /// The latencies of a launch, a library call and a wait, in seconds.
  double launch;
  double library_call;
  double wait;
  /// The fractions of the peak rates that memory, GEMM and our own kernels reach.
  double memory_fraction;
  double gemm_fraction;
  double kernel_fraction;
  /// The limit on the rate of a batched Cholesky factorisation of small matrices, in flops for each
  /// byte of bandwidth.
  double cholesky_flops_per_byte;
  /// The cycles that a block spends on one thread's access to device memory, on an access to shared
  /// memory, and on a barrier. They assume that several accesses are in flight at once.
  double access_cycles;
  double shared_cycles;
  double barrier_cycles;
};

/// The assumptions for the slow end and the fast end of each modelled range.
inline constexpr std::array<Assumptions, 2> kAssumptions = {{
    {"cautious", 8e-6, 12e-6, 25e-6, 0.6, 0.5, 0.35, 0.5, 70, 10, 60},
    {"hopeful", 5e-6, 8e-6, 15e-6, 0.75, 0.7, 0.5, 0.75, 40, 6, 40},
}};

struct Work {
  double flops = 0;
  double bytes = 0;
  double double_flops = 0;  ///< The part of `flops` that is in double precision.

  Work operator/(double count) const {
    return {flops / count, bytes / count, double_flops / count};
  }
  void operator+=(const Work& other) {
    *this = {flops + other.flops, bytes + other.bytes, double_flops + other.double_flops};
  }
};

/// Returns the work of one call, if each instance in the ledger stands for `copies` instances.
Work work_of(const Entry& entry, double copies);
/// Returns the modelled time of one call. The model assumes that calls overlap neither each other
/// nor the host's work of launching them.
double seconds_of(const Entry& entry, const Gpu& gpu, const Assumptions& assumed, double copies);

void print_assumptions();

}  // namespace deepcgs::bench
