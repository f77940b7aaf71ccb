#pragma once

// Lets a front end stop long work: its hook is called often, on any thread, and may throw.

namespace deepcgs::detail {

using InterruptHook = void (*)();

/// Returns the hook that it replaces.
InterruptHook set_interrupt_hook(InterruptHook hook);

void poll_interrupt();

}  // namespace deepcgs::detail
