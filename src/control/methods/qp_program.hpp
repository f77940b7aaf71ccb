#pragma once

#include <algorithm>

#include "src/base/linear_algebra.hpp"
#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// A method whose step is a QP in the solver's form. It lays out the rows of A; a derived class
/// fills them in, with one matrix for each slice of the bank.
class QpProgram : public Program {
 public:
  const std::vector<RowRole>& roles() const { return roles_; }
  const std::vector<int>& input_rows() const { return input_rows_; }
  const std::shared_ptr<const MatrixSet>& matrices() const { return matrices_; }
  Readings readings() const {
    return {dimensions(), std::ranges::count(bank().measured, 0) < dimensions().inputs,
            bounded_target_};
  }
  bool has_bounded_target() const { return bounded_target_; }
  /// Whether the columns differ in their penalties. Then each of the data's must stay a variable,
  /// and neither the condensed path nor the splitting can serve.
  bool weighs_columns() const {
    return dimensions().selected > 0 || !column_weights_.empty() || required().column_weights;
  }
  /// Lets a solver of this program skip the columns that its jobs have removed, if it can.
  void skip_removed_columns(const Backend& backend, BatchSolver& solver) const;
  /// A slice's A, without its equilibration.
  Eigen::MatrixXd matrix(int slice) const;
  /// The columns of the data as combinations of the solver's variables. Empty if they are the same.
  virtual Eigen::MatrixXd basis(int /*slice*/) const { return {}; }
  /// The model, with its arrays in host memory.
  ControllerModel model() const;
  /// The same with copies of its arrays in a back end's memory, which it adds to `buffers`.
  ControllerModel upload_model(Memory& memory, std::vector<Buffer<std::byte>>& buffers) const;

  /// The state from which a model's free response follows, if it has one.
  virtual Lifting lifting() const { return {}; }
  /// From the solver's variables to plan.y, by time and then output.
  virtual Eigen::MatrixXd output_map(int slice) const { return output_maps_[slice]; }
  /// The transpose of that map, applied to a matrix that is shaped as plan.y.
  virtual Eigen::VectorXd pull_back(int slice, const Eigen::MatrixXd& dy) const {
    return output_map(slice).transpose() * dy.transpose().reshaped().eval();
  }
  /// Fills plan.y, without Formulation::output_origin(), and plan.g from the solver's variables.
  virtual void read_variables(int slice, const Eigen::VectorXd& variables, Plan& plan) const {
    plan.y = product(output_maps_[slice], variables)
                 .reshaped(dimensions().outputs, dimensions().horizon)
                 .transpose();
  }

  std::unique_ptr<ControllerLoops> make_loops(Backend& backend, const SolverSettings& settings,
                                              int loops, bool predicting) const final;
  std::unique_ptr<Planner> make_planner(Backend& backend,
                                        const SolverSettings& settings) const final;
  std::optional<StandardQp> standard_qp(const PosedQuery& query) const final;
  std::size_t bytes() const final;
  std::size_t bytes_per_loop() const final;
  std::size_t device_bytes_per_loop() const final;
  bool runs_on_device() const final { return true; }
  bool joins(const Program& other) const final;

 protected:
  /// A has rows for the past window unless the method has a free response.
  QpProgram(std::shared_ptr<const Bank> bank, RequiredRows required,
            const ControllerOptions& options, FreeResponse response);
  /// A of a method with no past rows, from its maps to the planned inputs and outputs.
  /// `units` are the frame's, by channel.
  Eigen::MatrixXd rows_of(int slice, const Eigen::VectorXd& units, const Eigen::MatrixXd& inputs,
                          const Eigen::MatrixXd& outputs) const;
  /// A constraint's row is a sum of planned samples. These are the factors of each channel at the
  /// row's time, and in a second column at the time before.
  Eigen::MatrixX2d constraint_factors(int slice, const Eigen::VectorXd& units, RowRole role) const;
  /// Appends the block of the next matrix; see ModelLayout.
  void add_constants(const Eigen::VectorXd& block) {
    constants_.insert(constants_.end(), block.begin(), block.end());
  }
  /// Appends the blocks of all of another program's matrices.
  void add_constants(const QpProgram& other) {
    constants_.insert(constants_.end(), other.constants_.begin(), other.constants_.end());
  }
  /// A constructor ends with one of these, once pull_back() works.
  void use_matrices(const std::vector<MatrixSource>& sources, KktForm form);
  void use_matrices(std::shared_ptr<const MatrixSet> matrices);

  std::vector<Eigen::MatrixXd> output_maps_;  ///< By slice, unless output_map() is overridden.

 private:
  bool squared_;
  bool projected_;
  bool offset_free_;
  bool estimator_;
  bool bumpless_;
  bool bounded_target_;
  FreeResponse response_;
  std::vector<double> constants_;
  std::vector<double> column_weights_;
  std::vector<int> first_output_rows_;
  std::vector<double> first_output_maps_;
  int bandwidth_ = 0;
  std::vector<RowRole> roles_;
  std::vector<int> input_rows_;
  std::shared_ptr<const MatrixSet> matrices_;
};

}  // namespace deepcgs::detail
