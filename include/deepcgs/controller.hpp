#pragma once

#include <memory>
#include <string>

#include "deepcgs/data.hpp"
#include "deepcgs/errors.hpp"
#include "deepcgs/options.hpp"

namespace deepcgs {

namespace detail {
struct ControllerState;
}

/// One instance of the program. Time runs along the rows.
struct Query {
  Eigen::MatrixXd u_ini;
  Eigen::MatrixXd y_ini;
  /// `horizon` rows, or one that holds throughout.
  Eigen::MatrixXd reference;
  /// The latest external scheduling signals, if the schedule uses any.
  Eigen::VectorXd signals{};
  /// By default, the region that holds the scheduling signals.
  std::optional<int> region{};
  /// In place of the region's own.
  std::optional<Tuning> tuning{};
};

struct Plan {
  Eigen::MatrixXd u;
  Eigen::MatrixXd y;
  Eigen::VectorXd g;  ///< Empty for RoKDeePC and Koopman MPC.
  double objective = 0;
  Status status = Status::invalid_data;
  int iterations = 0;
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
  int region = 0;
  Trend trend = Trend::hold;
};

/// What one sample of a closed loop decided.
struct Step {
  Eigen::VectorXd u;  ///< The input to apply. It is finite and within bounds, whatever the status.
  Status status = Status::invalid_data;
  /// A solve failed, and `u` comes from the rest of the last good plan.
  bool fallback = false;
  int iterations = 0;
  int region = 0;       ///< The region in force, or being switched to.
  int from_region = 0;  ///< The one being left.
  double blend = 1;     ///< How far that switch has come, from 0 to 1.
  Trend trend = Trend::hold;
};

/// A data-driven predictive controller, gain-scheduled if it is given a schedule.
/// Bad arguments throw InputError. One object serves one thread at a time.
class Controller {
 public:
  Controller(const std::vector<Record>& records, const ControllerOptions& options,
             const Schedule& schedule = {});
  Controller(Controller&&) noexcept;
  Controller& operator=(Controller&&) noexcept;
  ~Controller();

  /// These start cold, and keep no state.
  Plan solve(const Query& query);
  std::vector<Plan> solve(const std::vector<Query>& batch);
  /// One plan for each region, from one batch.
  std::vector<Plan> solve_all_regions(const Query& query);

  /// One sample of a closed loop. `u` and `y` are the newest row of data, paired as in the records.
  /// Without a reset() before it, the first call takes the plant to have rested at that row.
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals = {});
  /// Begins a new closed loop, optionally with the t_ini rows that precede the next step's.
  void reset();
  void reset(const Eigen::MatrixXd& u_ini, const Eigen::MatrixXd& y_ini);

  const Tuning& tuning(int region = 0) const;
  /// For one region or all. A closed loop carries on with it.
  void set_tuning(const Tuning& tuning, std::optional<int> region = {});
  /// One for each region.
  void set_tunings(const std::vector<Tuning>& tunings);

  int inputs() const;
  int outputs() const;
  int regions() const;
  /// Weak excitation, and a fall back from the GPU.
  const std::vector<std::string>& warnings() const;

 private:
  friend struct detail::ControllerState;
  std::unique_ptr<detail::ControllerState> state_;
};

}  // namespace deepcgs
