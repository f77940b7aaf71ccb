#include <fmt/format.h>

#include "src/cli/commands.hpp"
#include "src/diagnostics/self_test.hpp"

namespace deepcgs::cli {

int selftest(BackendKind kind) {
  std::string note;
  const std::unique_ptr<detail::Backend> backend = detail::make_backend(kind, 0, &note);
  if (!note.empty()) warn(note);
  print_line(fmt::format("Testing the {} back end on {}", detail::name_of(backend->kind()),
                         backend->hardware()));
  const bool passed = detail::self_test(*backend, true, print_line);
  print_line(fmt::format("{}{}", passed ? "All checks passed." : "Some checks FAILED.",
                         backend->kind() == BackendKind::cpu ? " No GPU was tested." : ""));
  return passed ? kDone : kSomeFailed;
}

}  // namespace deepcgs::cli
