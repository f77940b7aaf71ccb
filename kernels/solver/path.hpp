#pragma once

// A batch is solved by a chain of methods, called paths, from the cheapest to the interior-point
// method. Each path settles the open jobs that it can, and leaves the rest unchanged for the next.

#include <array>
#include <memory>
#include <vector>

#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

enum Activity {
  kAssembly,
  kFactorisation,
  kTriangularSolves,
  kProducts,
  kStages,
  kStartingSweeps,
  kActiveSet,
  kActivities
};

struct Profile {
  std::size_t workspace_bytes = 0;  ///< The workspace of one instance that is being solved.
  std::array<double, kActivities> seconds{};
  /// The flops of assembly and factorisation. An assembly by transforms counts as the direct sum.
  double flops = 0;
  long transforms = 0;  ///< The number of assemblies by Fourier transforms.
  /// The numbers of solves and products in the interior-point method, with one vector each.
  long triangular_solves = 0;
  long products = 0;

  Profile& operator+=(const Profile& other) {
    for (int k = 0; k < kActivities; ++k) seconds[k] += other.seconds[k];
    workspace_bytes += other.workspace_bytes;
    flops += other.flops;
    transforms += other.transforms;
    triangular_solves += other.triangular_solves;
    products += other.products;
    return *this;
  }
};

/// How many problems a solver holds, and how many solutions it remembers.
struct BatchSize {
  int jobs = 0;
  int states = 0;
  bool warm = false;  ///< Whether any job will start warm.
};

class SolverPath {
 public:
  virtual ~SolverPath() = default;

  /// Works on the open jobs among the first `count`. For each job that it settles, it writes the
  /// solution and the outcome, and sets Job::settled. Returns false if it knows that no job is left
  /// open.
  virtual bool solve(const BatchView& batch, int count) = 0;
  /// Whether the path reads BatchView::problems. Some paths get their problems in another way.
  virtual bool reads_problems() const { return true; }
  /// Is called once the later paths have settled the jobs that this path left open.
  virtual void review(const BatchView& /*batch*/) {}
  /// Discards what the path remembers of earlier solves.
  virtual void forget() {}

  /// Starts timing each activity, which slows a GPU down.
  virtual void start_profile() {}
  virtual Profile profile() const { return {}; }
};

/// A back end's paths for one set of matrices. The last of them settles every job.
struct PathChain {
  const MatrixView* matrices = nullptr;
  std::vector<std::unique_ptr<SolverPath>> paths;
};

}  // namespace deepcgs::detail
