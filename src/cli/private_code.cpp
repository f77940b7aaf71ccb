#include "src/cli/private_code.hpp"

#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>
#include <string_view>

namespace deepcgs::cli {

// Elsewhere, code pages may carry protections that mprotect would drop.
#if defined(__x86_64__) && defined(MADV_POPULATE_WRITE)
namespace {

/// The program itself has an empty name.
bool runs_in_every_step(std::string_view object) {
  constexpr std::array kLibraries = {"/libc.so", "/libm.so", "/libstdc++.so"};
  return object.empty() || std::ranges::any_of(kLibraries, [&](const char* name) {
           return object.find(name) != std::string_view::npos;
         });
}

int copy_code_of(dl_phdr_info* object, std::size_t /*size*/, void* /*data*/) {
  if (!runs_in_every_step(object->dlpi_name)) return 0;
  for (const auto& segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
    if (segment.p_type != PT_LOAD || segment.p_flags != (PF_R | PF_X)) continue;
    const std::uintptr_t start = object->dlpi_addr + segment.p_vaddr;
    const std::size_t offset = start % static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
    auto* const pages =
        reinterpret_cast<void*>(start - offset);  // NOLINT(performance-no-int-to-ptr)
    const std::size_t bytes = offset + segment.p_memsz;
    // The kernel copies each page as for a write, but nothing is written.
    if (mprotect(pages, bytes, PROT_READ | PROT_WRITE | PROT_EXEC) != 0) return 1;
    madvise(pages, bytes, MADV_POPULATE_WRITE);
    mprotect(pages, bytes, PROT_READ | PROT_EXEC);
  }
  return 0;
}

}  // namespace

void make_code_private() { dl_iterate_phdr(copy_code_of, nullptr); }
#else
void make_code_private() {}
#endif

}  // namespace deepcgs::cli
