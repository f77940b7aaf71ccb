#include <algorithm>
#include <cstdio>
#include <exception>

#include "src/cli/commands.hpp"
#include "src/cli/mpi_cluster.hpp"

int main(int argc, char** argv) {
  using deepcgs::cli::kSomeFailed;
  try {
    const std::vector<std::string> arguments(argv + std::min(argc, 1), argv + argc);
    // Only a study is shared among ranks. Any command in a job's script inherits the launcher's
    // variables, and would fail to join a second time.
    const auto has = [&](const char* word) { return std::ranges::count(arguments, word) > 0; };
    const bool shared = !arguments.empty() && (arguments[0] == "run" || arguments[0] == "tune") &&
                        !has("--dry-run") && !has("--help") && !has("-h");
    const auto cluster = shared ? deepcgs::cli::join_mpi_job() : nullptr;
    const int status = deepcgs::cli::main(arguments, cluster.get());
    if (cluster) cluster->leave(status);
    return status;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "deepcgs: error: %s\n", error.what());
    return kSomeFailed;
  }
}
