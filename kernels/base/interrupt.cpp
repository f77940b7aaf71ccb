#include "kernels/base/interrupt.hpp"

#include <atomic>

namespace deepcgs::detail {
namespace {

std::atomic<void (*)()> interrupt_hook{nullptr};

}  // namespace

void set_interrupt_hook(void (*hook)()) { interrupt_hook = hook; }

void poll_interrupt() {
  if (const auto hook = interrupt_hook.load(std::memory_order_relaxed)) hook();
}

}  // namespace deepcgs::detail
