#include "bench/gpu/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace deepcgs::bench {
namespace {

using emulator::Call;

/// The bandwidth between the host and the device, in bytes per second.
constexpr double kBus = 10e9;

/// cuBLAS computes whole tiles, each on one multiprocessor, and cuSOLVER launches three kernels for
/// each panel of this width.
constexpr double kTile = 32;
constexpr double kLaunchesPerPanel = 3;

/// In one cycle, a multiprocessor can serve one transaction and read this many bytes from the
/// cache.
constexpr double kBytesPerCycle = 32;

/// Returns the number of threads that fit in a multiprocessor's registers. The interior-point
/// kernels and iterate_alone are compiled so that three blocks of 128 threads fit. The other
/// kernels may use 255 registers per thread, as run_loops does, which leaves room for two blocks.
double resident_threads(const Entry& entry) {
  const bool uncapped = entry.activity == "condensed" || entry.activity == "loop task" ||
                        entry.activity == "splitting";
  return uncapped ? 256 : 384;
}

double whole_tiles(double size) { return std::ceil(size / kTile) * kTile; }

struct Sizes {
  double m;
  double n;
  double k;
  double batch;
};

/// Returns the sizes of a call for `copies` times as many instances. A batched call gets a larger
/// batch, and any other call gets more columns.
Sizes sizes_of(const Call& call, double copies) {
  return {static_cast<double>(call.m), static_cast<double>(call.n) * (call.batch > 0 ? 1 : copies),
          static_cast<double>(call.k),
          call.batch > 0 ? static_cast<double>(call.batch) * copies : 1};
}

double kernel_seconds(const Entry& entry, const Gpu& gpu, const Assumptions& assumed,
                      double copies) {
  const double resident =
      std::max(1.0, resident_threads(entry) / static_cast<double>(entry.call.n));
  const double cycles_per_second = gpu.multiprocessors * gpu.clock / assumed.kernel_fraction;
  double longest = 0;
  double waiting = 0;
  double busy = 0;
  for (const BlockWork& block : entry.blocks) {
    const double path = assumed.barrier_cycles * block.barriers +
                        assumed.access_cycles * block.chain +
                        assumed.shared_cycles * block.shared_chain;
    const double own = std::max({block.transactions,
                                 cycles_per_second * (block.flops / gpu.double_flops +
                                                      block.single_flops / gpu.single_flops),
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
  const auto routine = [&](double flops, double bytes) {
    return Work{flops, bytes, call.single ? 0 : flops};
  };
  Work work;
  switch (call.kind) {
    case Call::kGemm:
      return routine(batch * 2 * m * n * k,
                     batch * item * (m * k + k * n + (call.accumulates ? 2 : 1) * m * n));
    case Call::kCholesky:
      return routine(batch * m * m * m / 3, batch * item * m * m);
    case Call::kThrust:
    case Call::kCopy:
      return {0, copies * m};
    default:
      for (const BlockWork& block : entry.blocks) {
        work.flops += copies * (block.flops + block.single_flops);
        work.double_flops += copies * block.flops;
        work.bytes += copies * block.own_bytes;
      }
      return work;
  }
}

double seconds_of(const Entry& entry, const Gpu& gpu, const Assumptions& assumed, double copies) {
  const auto [m, n, k, batch] = sizes_of(entry.call, copies);
  const Work work = work_of(entry, copies);
  const double streaming = work.bytes / (assumed.memory_fraction * gpu.bandwidth);
  const double panels = assumed.launch * kLaunchesPerPanel * whole_tiles(m) / kTile;
  switch (entry.call.kind) {
    case Call::kGemm: {
      const double outputs =
          std::max(batch * whole_tiles(m) * whole_tiles(n), kTile * kTile * gpu.multiprocessors);
      const double peak = entry.call.single ? gpu.single_flops : gpu.tensor_flops;
      return assumed.library_call +
             std::max(streaming, 2 * outputs * k / (assumed.gemm_fraction * peak));
    }
    case Call::kCholesky:
      return panels +
             work.flops / std::min(assumed.kernel_fraction *
                                       (entry.call.single ? gpu.single_flops : gpu.double_flops),
                                   (entry.call.single ? 2 : 1) * assumed.cholesky_flops_per_byte *
                                       gpu.bandwidth);
    case Call::kThrust:
      return 2 * assumed.library_call + streaming;
    case Call::kCopy:
      return assumed.launch + work.bytes / kBus;
    case Call::kWait:
      return assumed.wait;
    default:
      return assumed.launch + std::max(streaming, kernel_seconds(entry, gpu, assumed, copies));
  }
}

void print_assumptions() {
  fmt::print(
      "Times are a MODEL, and nothing here ran on a GPU. No two calls overlap, and the bus carries "
      "{:g} GB/s.\n",
      kBus / 1e9);
  for (const Assumptions& a : kAssumptions) {
    fmt::print(
        "The {} end of a range assumes:\n"
        "  {:g} us a launch, {:g} us a library call and {:g} us a wait;\n"
        "  of the peaks, {:g} for memory, {:g} for GEMM, and {:g} for our kernels;\n"
        "  batched Cholesky at {:g} flops for each byte of bandwidth, and twice that in single "
        "precision;\n"
        "  {:g} cycles for each access of a block's busiest thread, {:g} in shared memory, and "
        "{:g} a barrier.\n",
        a.name, 1e6 * a.launch, 1e6 * a.library_call, 1e6 * a.wait, a.memory_fraction,
        a.gemm_fraction, a.kernel_fraction, a.cholesky_flops_per_byte, a.access_cycles,
        a.shared_cycles, a.barrier_cycles);
  }
}

}  // namespace deepcgs::bench
