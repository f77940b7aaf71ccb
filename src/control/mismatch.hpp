#pragma once

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Compares what each step predicted for the next sample with what was then measured.
class MismatchWatch {
 public:
  MismatchWatch() = default;
  explicit MismatchWatch(const Bank& bank);

  /// Takes the newest row, and returns whether the predictions keep missing.
  bool observe(const Eigen::VectorXd& u, const Eigen::VectorXd& y);
  /// Takes the first rows of a step's plan and prediction.
  void expect(int slice, const Eigen::MatrixXd& plan, const Eigen::MatrixXd& prediction);
  void restart() { memory_.setZero(); }

  std::vector<double> memory() const { return {memory_.begin(), memory_.end()}; }
  /// Throws InputError if it does not fit.
  void recall(const std::vector<double>& memory);

 private:
  /// From one slice's data, in the user's units.
  struct Yardstick {
    Eigen::VectorXd large_miss;      ///< By output.
    Eigen::MatrixXd first_response;  ///< Of the outputs to the inputs of their own row.
  };
  /// The expected inputs and outputs follow these.
  enum Entry { kMissRate, kRaised, kExpecting, kSlice, kEntries };

  static Yardstick measure(const Bank& bank, const WindowSet& windows);

  std::vector<Yardstick> yardsticks_;
  Eigen::VectorXd memory_;
};

}  // namespace deepcgs::detail
