#pragma once

#include "kernels/control/condensed_view.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// Poses a slice's program as a step does, at readings that are all zero but one. That shows how
/// the program depends on them. Every channel is measured from its mean, as in the readings.
class StepProbe {
 public:
  /// Unless it has the `constant_terms`, all that it poses is proportional to the reading, apart
  /// from the bounds. So no difference of two probes loses digits.
  StepProbe(const QpProgram& program, int slice, const double* tuning, bool constant_terms);
  StepProbe(const StepProbe&) = delete;
  StepProbe& operator=(const StepProbe&) = delete;

  /// With that reading at one. It is good until the next call, and offset() then refers to it.
  Problem pose(int reading);
  /// What is added to such a row to make its bounds stand still. A row of an input or an output is
  /// then measured from the channel's mean.
  double offset(RowRole role) const;

 private:
  ControllerModel model_;
  Readings at_;
  Shape shape_;
  int columns_;
  std::vector<double> constants_;
  std::vector<double> tuning_;
  std::vector<double> data_;
  HostFrame storage_;
  std::optional<Frame> frame_;
};

}  // namespace deepcgs::detail
