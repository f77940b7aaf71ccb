#pragma once

#include "src/control/methods/condense.hpp"

namespace deepcgs::detail {

/// The condensed path of a batch of loops. The host condenses the QP for each region's own weights,
/// and the back end solves the condensed problems.
class CondensedPath final : public SolverPath {
 public:
  /// The path keeps ControlView::condensed up to date. The program and the view must outlive the
  /// path.
  CondensedPath(Backend& backend, const QpProgram& program, ControlView& view,
                const Tolerances& tolerances, int loops, bool with_predictions);

  /// Condenses anew for each region whose tuning or bank has changed.
  void set_tunings(std::span<const double> tunings, std::span<const int> banks);
  /// Returns the condensed problem for that solver state, or null if the QP has no condensed form.
  const CondensedProblem* problem(int state) const { return problems_[state].get(); }
  /// Makes the next solve pass all its jobs on to the later paths, because the back end has already
  /// tried them.
  void pass_once() { passing_ = true; }

  bool solve(const BatchView& batch, int count) override;
  bool reads_problems() const override { return false; }
  void forget() override { headers_.clear(); }

 private:
  void upload_table();

  Backend* backend_;
  const QpProgram* program_;
  ControlView* view_;
  Tolerances tolerances_;
  /// For each job, the bank and the tuning that its problems were made for.
  std::vector<std::pair<int, std::vector<double>>> keys_;
  /// The problems are indexed by job, then by slice.
  std::vector<std::shared_ptr<const CondensedProblem>> problems_;
  Buffer<const CondensedView*> table_;
  Buffer<CondensedLoops::Header> headers_;
  Buffer<double> job_arrays_;
  Buffer<double> numbers_;
  Buffer<int> lists_;
  std::vector<Job> jobs_;
  bool passing_ = false;
};

}  // namespace deepcgs::detail
