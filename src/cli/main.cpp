#include <algorithm>
#include <cstdio>
#include <exception>

#include "src/cli/commands.hpp"
#include "src/cli/mpi_job.hpp"

int main(int argc, char** argv) {
  using deepcgs::cli::kSomeFailed;
  try {
    const std::vector<std::string> arguments(argv + std::min(argc, 1), argv + argc);
    const auto cluster =
        deepcgs::cli::is_shared(arguments) ? deepcgs::cli::join_mpi_job() : nullptr;
    const int status = deepcgs::cli::main(arguments, cluster.get());
    if (cluster) cluster->leave(status);
    return status;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "deepcgs: error: %s\n", error.what());
    return kSomeFailed;
  }
}
