#pragma once

#include <memory>

#include "src/study/run/cluster.hpp"

namespace deepcgs::cli {

class MpiJob : public detail::Cluster {
 public:
  /// Ends this rank's part. If it has stopped early, the whole job ends with its status.
  virtual void leave(int status) = 0;
};

/// Null unless a launcher such as mpirun or srun started this process.
std::unique_ptr<MpiJob> join_mpi_job();

}  // namespace deepcgs::cli
