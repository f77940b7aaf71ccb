#pragma once

namespace deepcgs::cli {

/// Gives this process its own copy of the machine code that a study runs, about 5 MB. On a Skylake
/// server, two processes that fetch short loops' code from the same pages slow each other by about
/// a tenth. Does nothing where the system will not allow it.
void make_code_private();

}  // namespace deepcgs::cli
