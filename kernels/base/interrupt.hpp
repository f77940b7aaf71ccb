#pragma once

// Lets a front end stop long work. The front end's hook is called often, on any thread, and may
// throw.

namespace deepcgs::detail {

using InterruptHook = void (*)();

/// Installs a hook, and returns the previous one.
InterruptHook set_interrupt_hook(InterruptHook hook);

void poll_interrupt();

}  // namespace deepcgs::detail
