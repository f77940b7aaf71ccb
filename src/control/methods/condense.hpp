#pragma once

#include "kernels/control/loop.hpp"
#include "kernels/solver/condensed/condensed_path.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// Eliminates g. The unbounded entries of the result are the first sample of each output. It is
/// null if a past window is a hard constraint, λ_g is zero, or too many digits would be lost.
std::shared_ptr<const CondensedProblem> condense(const QpProgram& program, int slice,
                                                 const double* tuning,
                                                 bool with_prediction = false);

/// The condensed problems of a batch of loops, for each region's own weights.
class Condenser final : public CondensedSource {
 public:
  /// `with_predictions` asks for CondensedProblem::prediction, which then gives plan.y.
  Condenser(const QpProgram& program, const ControlView& view, int loops, bool with_predictions)
      : program_(&program),
        view_(&view),
        with_predictions_(with_predictions),
        entries_(static_cast<std::size_t>(loops) * program.dimensions().regions) {}

  /// A batch in host memory calls this once, before it uses this as a CondensedSource.
  void locate_frames();
  /// Condenses anew for each region whose tuning has changed.
  void set_tunings(std::span<const double> tunings, std::span<const int> banks);
  /// By slice. It is empty for a loop that has had no tuning.
  const std::vector<std::shared_ptr<const CondensedProblem>>& slices(int job) const {
    return entries_[job].slices;
  }
  const std::shared_ptr<const CondensedProblem>* problem(int job) const override;
  void read(int job, const CondensedProblem& problem, const CondensedInputs& inputs) const override;
  void write(int job, const double* unbounded) const override;

 private:
  struct CondensedCacheEntry {
    int bank = 0;
    std::vector<double> tuning;
    std::vector<std::shared_ptr<const CondensedProblem>> slices;
  };

  const QpProgram* program_;
  const ControlView* view_;
  bool with_predictions_;
  std::vector<CondensedCacheEntry> entries_;  ///< By job.
  /// Each job's frame, of which only the arrays are read. They stay where they are for every slice.
  std::vector<Frame> frames_;
};

}  // namespace deepcgs::detail
