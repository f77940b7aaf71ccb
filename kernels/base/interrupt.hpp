#pragma once

// Lets a front end stop long work: its hook is called often, on any thread, and may throw.

namespace deepcgs::detail {

void set_interrupt_hook(void (*hook)());

void poll_interrupt();

}  // namespace deepcgs::detail
