#include "src/backend/backend.hpp"

#include <algorithm>

#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {

std::unique_ptr<Backend> make_backend(BackendKind kind, int threads, std::string* note,
                                      LocalRank local) {
  if (kind == BackendKind::cuda) return cuda_module().make_backend(local);
  if (kind == BackendKind::automatic) {
    try {
      require_cuda_driver();
      return cuda_module().make_backend(local);
    } catch (const BackendError& error) {
      if (note != nullptr) *note = std::string("using the CPU, because ") + error.what();
    }
  }
  return make_cpu_backend(threads);
}

int items_that_fit(const Memory& memory, std::size_t bytes_each, int count) {
  const std::size_t fitting = memory.available_bytes() / 2 / std::max<std::size_t>(bytes_each, 1);
  return static_cast<int>(std::clamp<std::size_t>(fitting, 1, std::max(count, 1)));
}

}  // namespace deepcgs::detail
