#pragma once

#include "kernels/control/condensed_view.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// Poses a slice's QP as a step does, with one reading set to 1 and all the others set to 0. The
/// result shows how the QP depends on that reading. Every channel is measured from its mean, as in
/// Readings.
class StepProbe {
 public:
  /// If `constant_terms` is false, everything posed except the bounds is proportional to the
  /// reading. So two probes never have to be subtracted, which would lose digits.
  StepProbe(const QpProgram& program, int slice, const double* tuning, bool constant_terms);
  StepProbe(const StepProbe&) = delete;
  StepProbe& operator=(const StepProbe&) = delete;

  /// Poses the QP with that reading set to 1. The problem is valid until the next call, and
  /// offset() refers to it until then.
  Problem pose(int reading);
  /// Returns the offset that makes a row's bounds independent of the readings when it is added to
  /// the row. A row of an input or an output is then measured from the channel's mean.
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
