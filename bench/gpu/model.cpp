#include "bench/gpu/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace deepcgs::bench {
namespace {

using emulator::Call;

// Seconds.
constexpr double kLaunch = 5e-6;
constexpr double kLibraryCall = 8e-6;
constexpr double kWait = 15e-6;
/// Bytes a second, between the host and the device.
constexpr double kBus = 10e9;

// Shares of the peak rates.
constexpr double kMemoryShare = 0.75;
constexpr double kGemmShare = 0.7;
constexpr double kKernelShare = 0.5;

/// Batched Cholesky of small matrices is held to this many flops for each byte of bandwidth.
constexpr double kCholeskyFlopsPerByte = 0.75;

/// cuBLAS computes whole tiles, each on one multiprocessor, and cuSOLVER launches three kernels for
/// each panel of this width.
constexpr double kTile = 32;
constexpr double kLaunchesPerPanel = 3;

// Cycles that one thread's access adds to its block, with several in flight; and a barrier's.
constexpr double kAccessCycles = 40;
constexpr double kSharedCycles = 6;
constexpr double kBarrierCycles = 40;
/// On a multiprocessor, which also takes one transaction, and this many bytes from the cache, in a
/// cycle.
constexpr double kResidentThreads = 384;
constexpr double kBytesPerCycle = 32;

double whole_tiles(double size) { return std::ceil(size / kTile) * kTile; }

struct Sizes {
  double m;
  double n;
  double k;
  double batch;
};

/// A call grows by its batch if it has one, and otherwise by its columns.
Sizes sizes_of(const Call& call, double copies) {
  return {static_cast<double>(call.m), static_cast<double>(call.n) * (call.batch > 0 ? 1 : copies),
          static_cast<double>(call.k),
          call.batch > 0 ? static_cast<double>(call.batch) * copies : 1};
}

double kernel_seconds(const Entry& entry, const Gpu& gpu, double copies) {
  const double resident = std::max(1.0, kResidentThreads / static_cast<double>(entry.call.n));
  const double flops_per_cycle = kKernelShare * gpu.double_flops / gpu.multiprocessors / gpu.clock;
  double longest = 0;
  double waiting = 0;
  double busy = 0;
  for (const BlockWork& block : entry.blocks) {
    const double path = kBarrierCycles * block.barriers + kAccessCycles * block.chain +
                        kSharedCycles * block.shared_chain;
    const double own = std::max({block.transactions, block.flops / flops_per_cycle,
                                 (block.own_bytes + block.common_bytes) / kBytesPerCycle});
    longest = std::max({longest, path, own});
    waiting += path / resident;
    busy += own;
  }
  return std::max(longest, copies * std::max(waiting, busy) / gpu.multiprocessors) / gpu.clock;
}

}  // namespace

Work work_of(const Entry& entry, double copies) {
  const Call& call = entry.call;
  const auto [m, n, k, batch] = sizes_of(call, copies);
  const double item = call.single ? sizeof(float) : sizeof(double);
  Work work;
  switch (call.kind) {
    case Call::kGemm:
      return {batch * 2 * m * n * k,
              batch * item * (m * k + k * n + (call.accumulates ? 2 : 1) * m * n)};
    case Call::kCholesky:
      return {batch * m * m * m / 3, batch * item * m * m};

    case Call::kThrust:
    case Call::kCopy:
      return {0, copies * m};
    default:
      for (const BlockWork& block : entry.blocks) {
        work.flops += copies * block.flops;
        work.bytes += copies * block.own_bytes;
      }
      return work;
  }
}

double seconds_of(const Entry& entry, const Gpu& gpu, double copies) {
  const auto [m, n, k, batch] = sizes_of(entry.call, copies);
  const Work work = work_of(entry, copies);
  const double streaming = work.bytes / (kMemoryShare * gpu.bandwidth);
  const double panels = kLaunch * kLaunchesPerPanel * whole_tiles(m) / kTile;
  switch (entry.call.kind) {
    case Call::kGemm: {
      const double outputs =
          std::max(batch * whole_tiles(m) * whole_tiles(n), kTile * kTile * gpu.multiprocessors);
      const double peak = entry.call.single ? gpu.single_flops : gpu.tensor_flops;
      return kLibraryCall + std::max(streaming, 2 * outputs * k / (kGemmShare * peak));
    }
    case Call::kCholesky:
      return panels + work.flops / std::min(kKernelShare * gpu.double_flops,
                                            kCholeskyFlopsPerByte * gpu.bandwidth);
    case Call::kThrust:
      return 2 * kLibraryCall + streaming;
    case Call::kCopy:
      return kLaunch + work.bytes / kBus;
    case Call::kWait:
      return kWait;
    default:
      return kLaunch + std::max(streaming, kernel_seconds(entry, gpu, copies));
  }
}

void print_assumptions() {
  fmt::print(
      "Times are a MODEL, and nothing here ran on a GPU. It assumes:\n"
      "  {:g} us a launch, {:g} us a library call and {:g} us a wait, none overlapped; {:g} GB/s "
      "to the host;\n"
      "  of the peaks, {:g} for memory, {:g} for GEMM in whole tiles of {:g}, and {:g} for our "
      "kernels;\n"
      "  batched Cholesky at {:g} flops for each byte of bandwidth, and {:g} launches a panel;\n"
      "  {:g} cycles for each access of a block's busiest thread, {:g} in shared memory, and {:g} "
      "a barrier;\n"
      "  {:g} resident threads, one transaction and {:g} bytes a cycle on each multiprocessor.\n",
      1e6 * kLaunch, 1e6 * kLibraryCall, 1e6 * kWait, kBus / 1e9, kMemoryShare, kGemmShare, kTile,
      kKernelShare, kCholeskyFlopsPerByte, kLaunchesPerPanel, kAccessCycles, kSharedCycles,
      kBarrierCycles, kResidentThreads, kBytesPerCycle);
}

}  // namespace deepcgs::bench
