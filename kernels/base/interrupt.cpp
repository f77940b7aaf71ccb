#include "kernels/base/interrupt.hpp"

#include <atomic>

namespace deepcgs::detail {
namespace {

std::atomic<InterruptHook> interrupt_hook{nullptr};

}  // namespace

InterruptHook set_interrupt_hook(InterruptHook hook) { return interrupt_hook.exchange(hook); }

void poll_interrupt() {
  if (const auto hook = interrupt_hook.load(std::memory_order_relaxed)) hook();
}

}  // namespace deepcgs::detail
