#pragma once

// The interface of a control method. A new method implements Program, Planner and ControllerLoops,
// or derives from QpProgram if each step is a QP, and adds a line to make_program().

#include <memory>
#include <span>

#include "deepcgs/controller.hpp"
#include "src/backend/choice.hpp"
#include "src/control/methods/loop_batch.hpp"
#include "src/control/setup/bank.hpp"
#include "src/control/setup/query.hpp"
#include "src/control/setup/required_rows.hpp"

namespace deepcgs::detail {

/// An optimum, and the weights on its planned inputs and outputs in the sum to differentiate.
struct Direction {
  const Optimum* optimum;
  Eigen::MatrixXd du;
  Eigen::MatrixXd dy;
};

/// The gradient with respect to each array of a PosedQuery.
struct QueryGradient {
  std::vector<double> u_ini;
  std::vector<double> y_ini;
  std::vector<double> reference;
  std::vector<double> tuning;
  std::vector<double> forecast;
  Status status;
};

/// Solves batches of single steps, each from a cold start.
class Planner {
 public:
  virtual ~Planner() = default;
  virtual std::vector<Plan> solve(std::span<const PosedQuery> queries) = 0;
  /// Differentiates optima of this planner's own program. A method that solves no QP returns no
  /// gradients.
  virtual std::vector<QueryGradient> gradients(std::span<const Direction> /*directions*/) {
    return {};
  }
};

/// The part of a control method that is computed once from a bank of data. It is immutable, and is
/// shared by the loops and planners that it makes. They keep alive whatever they need of it.
class Program : public std::enable_shared_from_this<Program> {
 public:
  Program(std::shared_ptr<const Bank> bank, RequiredRows required)
      : bank_(std::move(bank)), required_(std::move(required)), d_(bank_->d) {
    d_.constraints = static_cast<int>(required_.constraints.size());
  }
  virtual ~Program() = default;

  const Bank& bank() const { return *bank_; }
  const Dimensions& dimensions() const { return d_; }
  const RequiredRows& required() const { return required_; }

  /// A batch that is `predicting` prepares for ControllerLoops::read_prediction().
  virtual std::unique_ptr<ControllerLoops> make_loops(Backend& backend,
                                                      const SolverSettings& settings, int loops,
                                                      bool predicting) const = 0;
  virtual std::unique_ptr<Planner> make_planner(Backend& backend,
                                                const SolverSettings& settings) const = 0;
  /// These estimate the memory of the program itself, and of each loop without the solver's
  /// workspace.
  virtual std::size_t bytes() const = 0;
  virtual std::size_t bytes_per_loop() const = 0;
  /// Estimates the further memory that each loop needs on a GPU.
  virtual std::size_t device_bytes_per_loop() const { return 0; }
  /// False for a method that does its work on the host, whatever the back end.
  virtual bool runs_on_device() const { return false; }

  /// Returns the QP of one step, or nothing if the method solves no QP.
  virtual std::optional<StandardQp> standard_qp(const PosedQuery& /*query*/) const { return {}; }

  /// Whether g can be eliminated; see condense().
  virtual bool condenses() const { return false; }
  /// Whether the two programs differ only in their data, so that join_programs() accepts them.
  virtual bool joins(const Program& /*other*/) const { return false; }

 protected:
  template <class Derived>
  std::shared_ptr<const Derived> shared_as() const {
    return std::static_pointer_cast<const Derived>(shared_from_this());
  }

 private:
  std::shared_ptr<const Bank> bank_;
  RequiredRows required_;
  Dimensions d_;
};

template <class Derived>
std::shared_ptr<const Program> make_as(const std::shared_ptr<const Bank>& bank,
                                       const ControllerOptions& options, RequiredRows required) {
  return std::make_shared<Derived>(bank, options, std::move(required));
}
using ProgramMaker = std::shared_ptr<const Program> (*)(const std::shared_ptr<const Bank>&,
                                                        const ControllerOptions&, RequiredRows);
extern const ProgramMaker kMakeDeepcProgram, kMakeArxProgram, kMakeOnlineProgram,
    kMakeKoopmanProgram, kMakeRokdeepcProgram;

/// Returns one program that serves the loops of all the parts. Its banks are those of the parts, in
/// order.
std::shared_ptr<const Program> join_programs(std::vector<std::shared_ptr<const Program>> parts);

inline std::shared_ptr<const Program> make_program(const std::shared_ptr<const Bank>& bank,
                                                   const ControllerOptions& options,
                                                   RequiredRows required) {
  ProgramMaker make = kMakeDeepcProgram;
  if (method_of(options) == Method::arx) make = kMakeArxProgram;
  if (options.online_columns > 0) make = kMakeOnlineProgram;
  if (options.method == Method::koopman) make = kMakeKoopmanProgram;
  if (options.method == Method::rokdeepc) make = kMakeRokdeepcProgram;
  return make(bank, options, std::move(required));
}

}  // namespace deepcgs::detail
