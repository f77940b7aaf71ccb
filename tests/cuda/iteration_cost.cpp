// Prints what an interior-point iteration at the paper's size asks of a GPU, counted on the
// emulator, and the bound on throughput that follows for some GPUs' published peak rates.

#include <fmt/format.h>

#include <array>

#include "src/backend/cuda/cuda_backend.hpp"
#include "src/cli/ship_workload.hpp"
#include "tests/emulator/emulator.hpp"

namespace {

using deepcgs::cli::ShipWorkload;

struct Gpu {
  const char* name;
  double flops;  ///< FP64 without tensor cores, which the assembly kernel does not use.
  double bytes;
};
constexpr std::array<Gpu, 3> kGpus = {{{"A100 SXM 80 GB", 9.7e12, 2.039e12},
                                       {"H100 SXM", 33.5e12, 3.35e12},
                                       {"RTX 4090", 1.29e12, 1.008e12}}};

struct Count {
  emulator::Counters calls;
  double iterations;
  double assembly_flops;
  std::size_t workspace;
};

/// Of one cold step of identical ships.
Count count(const ShipWorkload& workload, int ships) {
  const auto backend = deepcgs::detail::make_cuda_backend();
  const auto loops = workload.loops(*backend, ships);
  const std::vector starts(ships, workload.starts(1, false).front());
  emulator::counters() = {};
  emulator::kernel_multiply_adds = 0;
  const double iterations = loops->run(starts).front().metrics.iterations;
  return {emulator::counters(), iterations, 2 * static_cast<double>(emulator::kernel_multiply_adds),
          loops->solver()->profile().workspace_bytes};
}

void report(const std::string& form) {
  const ShipWorkload workload({"controller.kkt_form=" + form, "scenario.duration=0.1"});
  const Count one = count(workload, 1);
  const Count two = count(workload, 2);
  const auto each = [&](auto total) { return static_cast<double>(total) / one.iterations; };
  // A second instance adds its own traffic, and none for the matrix that they share.
  const double bytes = each(two.calls.bytes_touched - one.calls.bytes_touched);
  const double flops = each(one.assembly_flops + one.calls.library_flops);
  fmt::print("KKT form {}: {} iterations; for each one,\n", form, one.iterations);
  fmt::print(
      "  the batch: {:.1f} launches, {:.1f} cuBLAS, {:.1f} cuSOLVER and {:.1f} Thrust calls, "
      "{:.1f} synchronisations\n",
      each(one.calls.launches), each(one.calls.blas_calls), each(one.calls.solver_calls),
      each(one.calls.thrust_calls), each(one.calls.synchronisations));
  fmt::print(
      "  an instance: {:.0f} MFLOP of assembly, {:.0f} MFLOP in the libraries, {:.1f} MB touched\n",
      each(one.assembly_flops) / 1e6, each(one.calls.library_flops) / 1e6, bytes / 1e6);
  fmt::print(
      "  memory: {:.2f} MB for an instance in flight, and {:.2f} MB for a loop with two regions\n",
      static_cast<double>(one.workspace) / 1e6,
      static_cast<double>(deepcgs::detail::ClosedLoops::bytes_per_loop(*workload.program)) / 1e6);
  for (const Gpu& gpu : kGpus) {
    fmt::print("  model, {}: at most {:.0f} cold solves a second\n", gpu.name,
               1 / (one.iterations * std::max(flops / gpu.flops, bytes / gpu.bytes)));
  }
}

}  // namespace

int main() try {
  emulator::count_traffic();
  report("rows");
  report("columns");
} catch (const std::exception& error) {
  std::fputs(error.what(), stderr);
  return 1;
}
