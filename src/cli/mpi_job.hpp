#pragma once

#include <memory>

#include "src/study/run/mpi_cluster.hpp"

namespace deepcgs::cli {

/// Null unless a launcher such as mpirun or srun started this process. Its destructor finalises
/// MPI, if MpiCluster::leave() has returned.
std::unique_ptr<detail::MpiCluster> join_mpi_job();

}  // namespace deepcgs::cli
