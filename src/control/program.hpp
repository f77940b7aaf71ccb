#pragma once

// A bank turned into the solver's matrices. It is immutable, and shared by every loop that uses it.

#include <memory>
#include <span>
#include <vector>

#include "src/control/bank.hpp"
#include "src/control/kernel_model.hpp"
#include "src/control/koopman.hpp"
#include "src/solver/matrix_set.hpp"

namespace deepcgs::detail {

/// Which rows and couplings a set of tunings calls for. Rows with no weight and no bound are left
/// out.
struct Needs {
  std::vector<bool> outputs;
  std::vector<bool> rate_limits;
  bool coupled_inputs = false;
  bool coupled_outputs = false;

  explicit Needs(const Dimensions& d) : outputs(d.outputs), rate_limits(d.inputs) {}
  /// Takes one region's flat tuning.
  void include(const Dimensions& d, const double* tuning);
  /// Takes a flat LoopTuning.
  void include_all(const Dimensions& d, std::span<const double> loop_tuning);
  bool operator==(const Needs&) const = default;
};

class Program {
 public:
  Program(std::shared_ptr<const Bank> bank, const ControllerOptions& options, Needs needs);

  const Bank& bank() const { return *bank_; }
  const Dimensions& dimensions() const { return bank_->d; }
  const Needs& needs() const { return needs_; }
  const std::vector<RowRole>& roles() const { return roles_; }
  const std::vector<int>& input_rows() const { return input_rows_; }
  /// Null unless the method is that one.
  const KoopmanModel* koopman() const { return koopman_.get(); }
  const KernelModel* kernel() const { return kernel_.get(); }
  /// Empty for RoKDeePC, which solves no QP.
  const std::shared_ptr<const MatrixSet>& matrices() const { return matrices_; }
  /// In host memory.
  ProgramView view() const;

  /// The g of the user's Hankel columns, from the solver's variables.
  Eigen::VectorXd column_weights(int slice, const double* variables) const;
  /// Y_F g, to which Formulation::output_origin() must be added.
  Eigen::MatrixXd predicted_outputs(int slice, const Eigen::VectorXd& g) const;

 private:
  int lay_out_rows();
  void use_hankel_matrices(int bandwidth, KktForm form);
  void use_koopman_matrix(int bandwidth, KktForm form);
  WindowSource windows_of(const WindowSet& slice) const;

  std::shared_ptr<const Bank> bank_;
  Needs needs_;
  bool squared_;
  std::vector<RowRole> roles_;
  std::vector<int> input_rows_;
  /// With squared penalties the optimal g lies in A's row space; these are bases of it, by slice.
  std::vector<Eigen::MatrixXd> bases_;
  std::unique_ptr<const KoopmanModel> koopman_;
  std::unique_ptr<const KernelModel> kernel_;
  std::shared_ptr<const MatrixSet> matrices_;
};

}  // namespace deepcgs::detail
