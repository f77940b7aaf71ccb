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
  /// Whether the Hankel columns have different penalties. If so, each column must stay a variable,
  /// and neither the condensed path nor the splitting path can be used.
  bool weighs_columns() const {
    return dimensions().selected > 0 || !column_weights_.empty() || required().column_weights;
  }
  /// Lets a solver of this program skip the columns that its jobs have removed, if it can.
  void skip_removed_columns(const Backend& backend, BatchSolver& solver) const;
  /// Returns a slice's matrix A, without its equilibration.
  Eigen::MatrixXd matrix(int slice) const;
  /// Returns the matrix that maps the solver's variables to g. It is empty if the variables are g
  /// itself.
  virtual Eigen::MatrixXd basis(int /*slice*/) const { return {}; }
  /// The model, with its arrays in host memory.
  ControllerModel model() const;
  /// Returns the model with copies of its arrays in a back end's memory. The copies are added to
  /// `buffers`, which owns them.
  ControllerModel upload_model(Memory& memory, std::vector<Buffer<std::byte>>& buffers) const;

  /// Returns the lifted state from which the model's free response follows, if the model has one.
  virtual Lifting lifting() const { return {}; }
  /// Returns the map from the solver's variables to plan.y, ordered by time and then output.
  virtual Eigen::MatrixXd output_map(int slice) const { return output_maps_[slice]; }
  /// Applies the transpose of output_map() to a matrix that has the shape of plan.y.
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
  /// The matrix A has rows for the past window unless the method has a free response.
  QpProgram(std::shared_ptr<const Bank> bank, RequiredRows required,
            const ControllerOptions& options, FreeResponse response);
  /// Builds the matrix A of a method with no past rows, from its maps to the planned inputs and
  /// outputs. `units` holds the frame's unit of each channel.
  Eigen::MatrixXd rows_of(int slice, const Eigen::VectorXd& units, const Eigen::MatrixXd& inputs,
                          const Eigen::MatrixXd& outputs) const;
  /// A constraint's row is a linear combination of planned samples. This returns each channel's
  /// coefficient at the row's time in the first column, and at the time before in the second.
  Eigen::MatrixX2d constraint_factors(int slice, const Eigen::VectorXd& units, RowRole role) const;
  /// Appends the block of constants for the next matrix; see ModelLayout.
  void add_constants(const Eigen::VectorXd& block) {
    constants_.insert(constants_.end(), block.begin(), block.end());
  }
  /// Appends the blocks of constants for all of another program's matrices.
  void add_constants(const QpProgram& other) {
    constants_.insert(constants_.end(), other.constants_.begin(), other.constants_.end());
  }
  /// A derived constructor must end by calling one of these, once pull_back() can be called.
  void use_matrices(const std::vector<MatrixSource>& sources, KktForm form);
  void use_matrices(std::shared_ptr<const MatrixSet> matrices);

  /// Each slice's output_map(), unless that function is overridden.
  std::vector<Eigen::MatrixXd> output_maps_;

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
