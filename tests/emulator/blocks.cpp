// Runs a kernel's blocks, with each thread as a fiber.

#include <algorithm>
#include <boost/context/detail/fcontext.hpp>
#include <memory>
#include <numeric>
#include <random>
#include <span>
#include <vector>

#include "tests/emulator/device.hpp"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

namespace emulator {
namespace {

// Boost's fiber class cannot tell AddressSanitizer about these switches, so the emulator uses
// Boost's low-level context functions.
namespace context = boost::context::detail;

constexpr std::size_t kStackBytes = 256 << 10;

struct Stack {
  const void* bottom = nullptr;
  std::size_t size = 0;
};

/// Switches to another fiber. When control comes back, it stores the stack that control came from
/// in `origin`.
context::fcontext_t switch_to(context::fcontext_t target, [[maybe_unused]] Stack stack,
                              [[maybe_unused]] Stack& origin) {
#ifdef __SANITIZE_ADDRESS__
  void* saved = nullptr;
  __sanitizer_start_switch_fiber(&saved, stack.bottom, stack.size);
#endif
  const context::transfer_t back = context::jump_fcontext(target, nullptr);
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_finish_switch_fiber(saved, &origin.bottom, &origin.size);
#endif
  return back.fctx;
}

constexpr unsigned kWarpSize = 32;

/// Whether a thread is ready to run, and otherwise the reason why it is not.
enum class State { ready, at_warp_barrier, at_shuffle, at_block_barrier, finished };

struct Thread {
  std::unique_ptr<char[]> stack{new char[kStackBytes]};
  context::fcontext_t resume = nullptr;
  State state = State::finished;
  /// The value that the thread offers to the current shuffle, and the value that it offered to the
  /// last shuffle that its warp completed.
  double offer = 0;
  double offered = 0;
};

struct Scheduler {
  std::vector<Thread> threads;
  Thread* current = nullptr;
  const std::function<void()>* body = nullptr;
  context::fcontext_t resume = nullptr;
  Stack stack;
  std::minstd_rand shuffler{2026};  // NOLINT(cert-msc32-c,cert-msc51-cpp): tests must repeat
};

Scheduler& scheduler() {
  static Scheduler instance;
  return instance;
}

void yield(State state) {
  Scheduler& own = scheduler();
  own.current->state = state;
  own.resume = switch_to(own.resume, own.stack, own.stack);
}

/// The body of a fiber. It runs the thread with the same index in every block, and never returns.
void serve(context::transfer_t from) {
  Scheduler& own = scheduler();
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_finish_switch_fiber(nullptr, &own.stack.bottom, &own.stack.size);
#endif
  own.resume = from.fctx;
  while (true) {
    (*own.body)();
    yield(State::finished);
  }
}

/// Lets these threads go on if all of them wait in that state.
bool release(std::span<Thread> threads, State state) {
  if (!std::ranges::all_of(threads, [=](const Thread& each) { return each.state == state; }))
    return false;
  for (Thread& thread : threads) {
    thread.state = State::ready;
    thread.offered = thread.offer;
  }
  return true;
}

/// Releases the threads whose barrier is complete. A warp at a barrier of its own can continue
/// while other warps wait at the block's barrier.
bool release_any(std::span<Thread> block) {
  bool released = false;
  for (std::size_t first = 0; first + kWarpSize <= block.size(); first += kWarpSize) {
    const std::span<Thread> warp = block.subspan(first, kWarpSize);
    released |= release(warp, State::at_warp_barrier) || release(warp, State::at_shuffle);
  }
  return released || release(block, State::at_block_barrier);
}

void run_block(std::vector<unsigned>& order) {
  Scheduler& own = scheduler();
  const std::span<Thread> block(own.threads.data(), order.size());
  release(block, State::finished);
  do {
    std::shuffle(order.begin(), order.end(), own.shuffler);
    for (const unsigned index : order) {
      Thread& thread = *(own.current = &block[index]);
      if (thread.state != State::ready) continue;
      if (thread.resume == nullptr)
        thread.resume =
            context::make_fcontext(thread.stack.get() + kStackBytes, kStackBytes, serve);
      threadIdx = dim3(index, 0, 0);
      Stack ignored;
      thread.resume = switch_to(thread.resume, {thread.stack.get(), kStackBytes}, ignored);
    }
    if (observer() != nullptr) observer()->meet();
  } while (release_any(block));
  if (std::ranges::all_of(block, [](const Thread& each) { return each.state == State::finished; }))
    return;
  own.threads.clear();
  throw ContractViolation("some threads of a block ended while others wait at a barrier");
}

}  // namespace

cudaError_t launch(const cudaLaunchConfig_t& config, const std::function<void()>& thread) {
  const DeviceCall call(config.stream, counters().launches);
  if (faults().failing_launch == 0) return cudaErrorIllegalAddress;
  if (faults().failing_launch > 0) --faults().failing_launch;
  const dim3 grid = config.gridDim;
  blockDim = config.blockDim;
  require(grid.x > 0 && grid.y > 0 && grid.z > 0 && grid.x <= 0x7FFFFFFF && grid.y <= 65535 &&
              grid.z <= 65535,
          "the grid is out of range");
  require(blockDim.x > 0 && blockDim.x <= 1024 && blockDim.y * blockDim.z == 1,
          "the block is out of range");
  Scheduler& own = scheduler();
  own.threads.resize(std::max<std::size_t>(own.threads.size(), blockDim.x));
  own.body = &thread;
  std::vector<unsigned> order(blockDim.x);
  std::iota(order.begin(), order.end(), 0);
  std::vector<unsigned> blocks(static_cast<std::size_t>(grid.x) * grid.y * grid.z);
  std::iota(blocks.begin(), blocks.end(), 0);
  std::shuffle(blocks.begin(), blocks.end(), own.shuffler);
  counters().largest_grid = std::max<long>(counters().largest_grid, grid.x);
  report({Call::kKernel, std::ssize(blocks), blockDim.x});
  for (const unsigned block : blocks) {
    blockIdx = dim3(block % grid.x, block / grid.x % grid.y, block / grid.x / grid.y);
    if (observer() != nullptr) observer()->begin_block();
    run_block(order);
    if (observer() != nullptr) observer()->end_block();
  }
  return cudaSuccess;
}

}  // namespace emulator

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)
void __syncthreads() { emulator::yield(emulator::State::at_block_barrier); }

void __syncwarp() { emulator::yield(emulator::State::at_warp_barrier); }

double __shfl_xor_sync(unsigned /*mask*/, double value, int distance) {
  emulator::Scheduler& own = emulator::scheduler();
  own.current->offer = value;
  emulator::yield(emulator::State::at_shuffle);
  return own.threads[threadIdx.x ^ (distance % emulator::kWarpSize)].offered;
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)
