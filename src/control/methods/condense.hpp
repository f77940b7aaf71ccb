#pragma once

#include "kernels/control/control_step.hpp"
#include "kernels/solver/condensed/condensed_path.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// Null if a past window is a hard constraint, λ_g is zero, or too many digits would be lost.
std::shared_ptr<const CondensedProblem> condense(const QpProgram& program, int slice,
                                                 const double* tuning,
                                                 bool with_prediction = false);

/// The condensed problems of a batch of loops, for each region's own weights.
class Condenser final : public CondensedSource {
 public:
  Condenser(const QpProgram& program, const ControlView& view, int loops)
      : program_(&program),
        view_(&view),
        lanes_(static_cast<std::size_t>(loops) * program.dimensions().regions) {}

  /// Asks for CondensedProblem::prediction, which then gives plan.y.
  void keep_predictions() { with_predictions_ = true; }
  /// Condenses anew for each region whose tuning has changed.
  void set_tunings(std::span<const double> tunings, std::span<const int> banks);
  /// By slice. It is empty for a loop that has had no tuning.
  const std::vector<std::shared_ptr<const CondensedProblem>>& slices(int job) const {
    return lanes_[job].slices;
  }
  const std::shared_ptr<const CondensedProblem>* problem(int job) const override;
  void read(int job, const CondensedProblem& problem, const CondensedInputs& inputs) const override;

 private:
  struct Lane {
    int bank = 0;
    std::vector<double> tuning;
    std::vector<std::shared_ptr<const CondensedProblem>> slices;
  };
  Situation situation(int job) const {
    return view_->situation(job / view_->program.d.regions, job % view_->program.d.regions);
  }

  const QpProgram* program_;
  const ControlView* view_;
  bool with_predictions_ = false;
  std::vector<Lane> lanes_;  ///< By job.
};

}  // namespace deepcgs::detail
