#pragma once

#include <span>

#include "deepcgs/controller.hpp"
#include "src/control/program.hpp"
#include "src/solver/backend.hpp"

namespace deepcgs::detail {

/// Appends the matrix row by row, and throws InputError for another size. With `extend`, a single
/// row stands for them all.
void append_samples(const Eigen::MatrixXd& samples, int rows, int columns, bool extend,
                    const char* name, std::vector<double>& flat);

void require_signals(const Eigen::VectorXd& signals, const Dimensions& d);

/// Solves batches of single steps, each from a cold start.
class Planner {
 public:
  Planner(Backend& backend, std::shared_ptr<const Program> program, const SolverSettings& settings);

  /// `own_tunings` holds the flat tuning of each query that brings one.
  std::vector<Plan> solve(std::span<const Query> queries,
                          std::span<const std::vector<double>> own_tunings,
                          const LoopTuning& tuning);

 private:
  struct Posed;
  Posed pose(const Query& query, const std::vector<double>& own_tuning,
             const LoopTuning& tuning) const;
  Plan read_plan(const Posed& posed, const Outcome& outcome, const double* x) const;
  Plan solve_with_kernel(const Posed& posed) const;
  void solve_chunk(std::span<const Posed> chunk, std::vector<Plan>& plans);

  Backend* backend_;
  std::shared_ptr<const Program> program_;
  SolverSettings settings_;
  std::unique_ptr<BatchSolver> solver_;
};

}  // namespace deepcgs::detail
