#include <string_view>

#include "kernels/base/interrupt.hpp"
#include "src/backend/cuda/cuda_backend.hpp"

namespace deepcgs::detail {

extern "C" const CudaModule* deepcgs_open_cuda(const char* source_hash, void (*poll)()) {
  if (std::string_view(source_hash) != DEEPCGS_SOURCE_HASH) return nullptr;
  set_interrupt_hook(poll);
  return &kCudaModule;
}

}  // namespace deepcgs::detail
