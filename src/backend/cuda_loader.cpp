#include <dlfcn.h>
#include <fmt/format.h>

#include <cstdlib>

#include "kernels/base/device_errors.hpp"
#include "kernels/base/interrupt.hpp"
#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {

namespace {

/// The file name of the CUDA module, which is empty in a build without the toolkit. The dynamic
/// loader finds the module through the run path, like any shared library.
constexpr std::string_view kModuleName = DEEPCGS_CUDA_MODULE;

void require_cuda_build() {
  if (kModuleName.empty())
    throw NoDevice("this build has no CUDA support; rebuild it with the CUDA toolkit installed");
}

/// The module is never unloaded, since its objects and exceptions may outlive any caller.
const CudaModule* load_module() {
  require_cuda_build();
  const char* chosen = std::getenv("DEEPCGS_CUDA_MODULE");
  const char* name = chosen != nullptr && *chosen != 0 ? chosen : kModuleName.data();
  void* library = dlopen(name, RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) {
    throw BackendError(
        fmt::format("the CUDA back end cannot be loaded ({}); add that library's folder to "
                    "LD_LIBRARY_PATH, or in Python install deepcgs[{}]",
                    dlerror(), DEEPCGS_CUDA_EXTRA));
  }
  const auto open =
      reinterpret_cast<decltype(&deepcgs_open_cuda)>(dlsym(library, "deepcgs_open_cuda"));
  const CudaModule* module = open != nullptr ? open(DEEPCGS_SOURCE_HASH, poll_interrupt) : nullptr;
  if (module == nullptr) {
    throw BackendError(fmt::format(
        "{} is not the CUDA back end of this build of deepcgs; rebuild the program against it",
        name));
  }
  return module;
}

}  // namespace

void require_cuda_driver() {
  require_cuda_build();
  if (dlopen("libcuda.so.1", RTLD_LAZY | RTLD_LOCAL) == nullptr)
    throw NoDevice("no NVIDIA driver is installed (libcuda.so.1)");
}

const CudaModule& cuda_module() {
  static const CudaModule* const module = load_module();
  return *module;
}

}  // namespace deepcgs::detail
