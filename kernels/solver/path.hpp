#pragma once

// A batch is solved by a chain of paths, from the cheapest to the interior-point method. Each one
// settles the open jobs that it can, and leaves the rest as they were for the next.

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
  std::size_t workspace_bytes = 0;  ///< Of one instance in flight.
  std::array<double, kActivities> seconds{};
  double flops = 0;     ///< Of assembly and factorisation; transforms count as the direct sum.
  long transforms = 0;  ///< Assemblies by Fourier transforms.
  /// Of the interior-point method, on one vector each.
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

  /// Works on the open jobs among the first `count`. For each that it settles, it writes the
  /// solution and the outcome, and sets Job::settled. Returns false if it knows that none is left.
  virtual bool solve(const BatchView& batch, int count) = 0;
  /// False for a path that learns of its problems in another way than from BatchView::problems.
  virtual bool reads_problems() const { return true; }
  /// Called once the later paths have settled what this one left.
  virtual void review(const BatchView& /*batch*/) {}
  /// Drops what it remembers of earlier solves.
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
