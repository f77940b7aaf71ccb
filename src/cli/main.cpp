#include <cstdio>
#include <exception>

#include "src/cli/commands.hpp"
#include "src/cli/mpi_cluster.hpp"

int main(int argc, char** argv) {
  using deepcgs::cli::kSomeFailed;
  try {
    const auto cluster = deepcgs::cli::join_mpi_job();
    const int status = deepcgs::cli::main({argv + 1, argv + argc}, cluster.get());
    if (cluster) cluster->leave(status);
    return status;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "deepcgs: error: %s\n", error.what());
    return kSomeFailed;
  }
}
