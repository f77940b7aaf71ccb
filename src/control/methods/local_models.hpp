#pragma once

// The constants of each slice of a program, and frames for use on the host.

#include "kernels/control/local_model.hpp"
#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Fits an ARX model of order t_ini to one slice's windows. Throws InputError if that fails.
Predictor fit_predictor(const Bank& bank, int slice, double ridge);

/// By channel, what a frame's origin is before any load, and its unit.
struct FrameScales {
  Eigen::VectorXd origin;
  Eigen::VectorXd unit;

  FrameScales(const Bank& bank, bool centred, bool standardised);
};

/// A slice's block of constants, as ModelLayout has it, but with zeros for any response. The
/// predictor and the flags of the tracked outputs are only for a program that has a predictor.
Eigen::VectorXd slice_constants(const Bank& bank, int slice, FreeResponse response,
                                const FrameScales& scales, const Predictor& predictor = {},
                                const std::vector<int>& tracked = {});

/// Writes the frames of single programs on the host. The model must outlive it.
class HostFrame {
 public:
  explicit HostFrame(const ControllerModel& model)
      : model_(&model), data_(Frame::size(model.d)), no_load_(model.d.outputs) {}

  /// The frame is good until the next call. By default there is no load.
  Frame write(int matrix, const StepInputs& given, const double* load = nullptr) {
    const LocalModel local(*model_, matrix);
    const Frame frame = local.frame(data_.data());
    *frame.written = 0;
    local.write(SerialTeam{}, given, load != nullptr ? load : no_load_.data(), frame);
    return frame;
  }

 private:
  const ControllerModel* model_;
  std::vector<double> data_;
  std::vector<double> no_load_;
};

}  // namespace deepcgs::detail
