#pragma once

// Computes the constants of each slice of a program, and writes frames on the host. A Frame holds
// the data of one step, in the origin and units of its QP.

#include "kernels/control/local_model.hpp"
#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Fits an ARX model of order t_ini to one slice's windows. Throws InputError if that fails.
Predictor fit_predictor(const Bank& bank, int slice, double ridge);

/// For each channel, the origin of a frame before any load is estimated, and the frame's unit.
struct FrameScales {
  Eigen::VectorXd origin;
  Eigen::VectorXd unit;

  FrameScales(const Bank& bank, bool centred, bool standardised);
};

/// Returns a slice's block of constants in the layout of ModelLayout, with zeros for any free
/// response. `predictor` and `tracked` are needed only for a program that has a predictor.
Eigen::VectorXd slice_constants(const Bank& bank, int slice, FreeResponse response,
                                const FrameScales& scales, const Predictor& predictor = {},
                                const std::vector<int>& tracked = {});

/// Writes the frame of one step at a time, on the host. The model must outlive this object.
class HostFrame {
 public:
  explicit HostFrame(const ControllerModel& model)
      : model_(&model), data_(Frame::size(model.d)), no_load_(model.d.outputs) {}

  /// The returned frame is valid until the next call. By default there is no load.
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
