#pragma once

#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// A method whose step is a QP in the solver's form. It lays out the rows of A; a derived class
/// fills them in, with one matrix for each slice of the bank.
class QpProgram : public Program {
 public:
  const std::vector<RowRole>& roles() const { return roles_; }
  const std::vector<int>& input_rows() const { return input_rows_; }
  const std::shared_ptr<const MatrixSet>& matrices() const { return matrices_; }
  /// In host memory.
  ProgramView view() const;

  /// By bank, then input.
  virtual std::span<const double> input_spans() const { return bank().input_spans; }
  /// The state from which a model's free response follows, if it has one.
  virtual Lifting lifting() const { return {}; }
  /// Of a framed program, by matrix; see ModelLayout.
  const std::vector<double>& models() const { return models_; }
  /// From the solver's variables to plan.y, by time and then output.
  virtual Eigen::MatrixXd output_map(int slice) const = 0;
  /// The transpose of that map, applied to a matrix that is shaped as plan.y.
  virtual Eigen::VectorXd pull_back(int slice, const Eigen::MatrixXd& dy) const {
    return output_map(slice).transpose() * dy.transpose().reshaped().eval();
  }
  /// Fills plan.y, without Formulation::output_origin(), and plan.g from the solver's variables.
  virtual void read_variables(int slice, const Eigen::VectorXd& variables, Plan& plan) const = 0;

  std::unique_ptr<LoopBatch> make_loops(Backend& backend, const SolverSettings& settings,
                                        int loops) const final;
  std::unique_ptr<Planner> make_planner(Backend& backend,
                                        const SolverSettings& settings) const final;
  std::size_t bytes() const final;
  std::size_t bytes_per_loop() const final;
  std::size_t device_bytes_per_loop() const final;
  bool runs_on_device() const final { return true; }
  bool joins(const Program& other) const final;

 protected:
  /// A has rows for `past` samples of the past window.
  QpProgram(std::shared_ptr<const Bank> bank, Needs needs, const ControllerOptions& options,
            int past);
  bool squared() const { return squared_; }
  /// A of a method with no past rows, from its maps to the planned inputs and outputs.
  Eigen::MatrixXd rows_of(const Eigen::MatrixXd& inputs, const Eigen::MatrixXd& outputs) const;
  void add_model(const Eigen::VectorXd& model) {
    models_.insert(models_.end(), model.begin(), model.end());
  }
  void use_matrices(const std::vector<MatrixSource>& sources, KktForm form);
  void use_matrices(std::shared_ptr<const MatrixSet> matrices) { matrices_ = std::move(matrices); }

 private:
  bool squared_;
  Regulariser regulariser_;
  bool offset_free_;
  std::vector<double> models_;
  int bandwidth_ = 0;
  std::vector<RowRole> roles_;
  std::vector<int> input_rows_;
  std::shared_ptr<const MatrixSet> matrices_;
};

}  // namespace deepcgs::detail
