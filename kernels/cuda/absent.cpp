// Takes the place of the CUDA back end in a build without the toolkit.

#include "deepcgs/errors.hpp"
#include "src/solver/backend.hpp"

namespace deepcgs::detail {

std::unique_ptr<Backend> make_cuda_backend(int /*rank*/) {
  throw BackendError("this build has no CUDA support; rebuild it with the CUDA toolkit installed");
}

}  // namespace deepcgs::detail
