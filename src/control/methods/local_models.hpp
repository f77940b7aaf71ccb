#pragma once

// The constants of a framed program, and frames for use on the host.

#include "kernels/control/frame.hpp"
#include "src/control/setup/bank.hpp"
#include "src/control/setup/needs.hpp"

namespace deepcgs::detail {

/// Of order t_ini, from one slice's windows. Throws InputError if the fit fails.
Predictor fit_predictor(const Bank& bank, int slice, double ridge);

/// As ModelLayout::steady, from Predictor::excess(). The lists are flags by input and by output.
Eigen::MatrixXd steady_map(const Eigen::MatrixXd& excess, const std::vector<int>& measured,
                           const std::vector<int>& tracked);

/// By channel, what a frame's origin is before any load, and its unit.
struct FrameScales {
  Eigen::VectorXd origin;
  Eigen::VectorXd unit;

  FrameScales(const Bank& bank, const ControllerOptions& options);
};

/// As ModelLayout, but for the response and the free columns. The predictor may be empty, for a
/// program that needs none.
Eigen::VectorXd local_model(const Bank& bank, const Needs& needs, const FrameScales& scales,
                            const Predictor& predictor, bool causal);

/// Poses single programs, with no load. The view must outlive it.
class HostFrame {
 public:
  explicit HostFrame(const ProgramView& program);

  /// Takes one in the user's units. What it returns is good until the next call.
  Situation pose(int matrix, Situation given);
  /// Changes the last one's readings in place, which a framed program alone allows.
  void set_readings(std::span<const double> readings);
  /// Of the last one.
  Units units();

 private:
  Frame frame() { return {data_.data(), program_->d}; }

  const ProgramView* program_;
  int matrix_ = 0;
  std::vector<double> data_;
  std::vector<double> no_load_;
};

}  // namespace deepcgs::detail
