#pragma once

#include <memory>

#include "src/study/run/mpi_cluster.hpp"

namespace deepcgs::cli {

/// Joins the MPI job, or returns null if no launcher such as mpirun or srun started this process.
/// The cluster's destructor finalises MPI if MpiCluster::leave() has returned.
std::unique_ptr<detail::MpiCluster> join_mpi_job();

}  // namespace deepcgs::cli
