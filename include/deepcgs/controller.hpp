#pragma once

// A predictive controller made straight from logged data:
//
//   deepcgs::ControllerOptions options{.t_ini = 4, .horizon = 15};
//   options.tuning.u_min = 0.0;
//   options.tuning.u_max = 100.0;
//   deepcgs::Controller controller({{u_log, y_log}}, options);
//   while (running) {
//     u = controller.step(u, y, reference).u;
//     y = apply_and_measure(u);
//   }
//
// options.hpp states the program that it solves. In every matrix, time runs along the rows and
// each channel has a column.

#include <filesystem>
#include <memory>
#include <string>

#include "deepcgs/data.hpp"
#include "deepcgs/errors.hpp"
#include "deepcgs/inspect.hpp"
#include "deepcgs/options.hpp"

namespace deepcgs {

namespace detail {
struct ControllerState;
struct Optimum;
}  // namespace detail

/// One instance of the program, for Controller::solve().
struct Query {
  /// The last t_ini samples, oldest first, with inputs and outputs paired as in the records. A NaN
  /// gives Status::invalid_data, and no exception.
  Eigen::MatrixXd u_ini;
  Eigen::MatrixXd y_ini;
  /// The targets of all the outputs, a row for each coming sample. The last row holds from there
  /// on, and those beyond the horizon are ignored.
  Eigen::MatrixXd reference;
  /// The latest external scheduling signals, if the schedule uses any and `region` is not given.
  Eigen::VectorXd signals{};
  /// Whose data and tuning to use. By default, the region that holds the scheduling signals.
  std::optional<int> region{};
  /// In place of the region's own, for this query alone. One that weighs or bounds further channels
  /// needs matrices of its own, which are made anew in each call.
  std::optional<Tuning> tuning{};
  /// The coming values of the measured inputs, with a column for each and rows as in `reference`.
  /// Without it they keep their last values.
  Eigen::MatrixXd forecast{};
  /// In place of ControllerOptions::column_weights. It has one for each column of the Hankel matrix
  /// that serves, or of all of them.
  Eigen::VectorXd column_weights{};
};

/// The optimum of one Query. Check `status` before you use the rest.
struct Plan {
  /// The planned inputs, with `horizon` rows. The first is the one to apply.
  Eigen::MatrixXd u;
  /// The outputs that the data predict for them, whether Q weighs them or not.
  Eigen::MatrixXd y;
  /// The weight of each column of the Hankel matrix. Empty for RoKDeePC and Koopman MPC.
  Eigen::VectorXd g;
  /// The whole cost, penalties and constant terms included.
  double objective = 0;
  Status status = Status::invalid_data;
  /// Interior-point iterations, or RoKDeePC's gradient steps.
  int iterations = 0;
  /// The largest violation of a constraint, the largest error in the optimality conditions, and the
  /// duality gap, in the units of the problem as posed.
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
  /// The region, and the slice of its data, that served.
  int region = 0;
  Trend trend = Trend::hold;
  /// The method that gave it.
  Path path = Path::none;
  /// For Controller::gradient(). It keeps the controller's matrices alive.
  std::shared_ptr<const detail::Optimum> optimum{};
};

/// The derivatives of Σ du·u + Σ dy·y by all that a plan came from, but the data.
struct PlanGradient {
  /// Q, R and S are whole symmetric matrices, and the bounds have an entry for each channel. It has
  /// no derivatives by the numbers of the constraints, so that list is empty.
  Tuning tuning;
  /// In the shapes that the query gave them.
  Eigen::MatrixXd u_ini;
  Eigen::MatrixXd y_ini;
  Eigen::MatrixXd reference;
  Eigen::MatrixXd forecast;
  /// As in a QpGradient: with any but `solved` and `inaccurate`, the rest is zero.
  Status status = Status::invalid_data;
};

/// What one sample of a closed loop decided.
struct Step {
  /// The input to apply. It is finite and within its bounds and rate limits, whatever the status.
  Eigen::VectorXd u;
  /// During a switch several regions are solved, and this is the first failure among them, if any.
  Status status = Status::invalid_data;
  /// A solve failed, and `u` comes from the rest of the last good plan. Past that plan's end, its
  /// last input is held. With Accuracy::fast, look here and not at `status` to learn of a failure.
  bool fallback = false;
  /// Interior-point iterations, over all the regions solved. Those of the splitting count too.
  int iterations = 0;
  /// The region in force, or being switched to.
  int region = 0;
  /// The one being left. Outside a switch it equals `region`.
  int from_region = 0;
  /// The share of `region` in the input, which rises from 0 to 1 during a switch.
  double blend = 1;
  /// The slice of the data that served.
  Trend trend = Trend::hold;
  /// The dearest method that any of the regions needed.
  Path path = Path::none;
  /// The planned inputs, of which `u` is the first, and the outputs predicted for them. Each has
  /// `horizon` rows. With no good plan so far, the prediction is the last measurement.
  Eigen::MatrixXd plan{};
  Eigen::MatrixXd prediction{};
  /// Recent predictions have missed by far more than a predictor does on the log. The plans are
  /// then fiction, whatever the status: the penalties are too weak, or the plant has changed.
  bool mismatch = false;
  /// The reference of a weighed output lies outside that output's range in the data.
  bool extrapolating = false;

  /// With ControllerOptions::estimator, by output: a prediction stood in for its reading, and its
  /// sensor seems stuck. By input: the commanded value stood in for its report.
  Eigen::ArrayX<bool> rejected{};
  Eigen::ArrayX<bool> frozen{};
  Eigen::ArrayX<bool> rejected_inputs{};
  /// By output: what the estimated load adds to its prediction in each sample.
  Eigen::VectorXd load{};
  /// By output: its reading less what the last step predicted. NaN if either is missing.
  Eigen::VectorXd error{};
  /// The steady state that the loop aims for. NaN without ControllerOptions::offset_free.
  Eigen::VectorXd target_u{};
  Eigen::VectorXd target_y{};
  /// With ControllerOptions::bounded_target: the bounds that hold it back, such as "y_max[0]".
  std::vector<std::string> limited{};
};

/// What a controller's data were records of. Each member may be left empty or at zero. A study
/// refuses a plant that contradicts them, and simulate() warns of one.
struct Labels {
  std::vector<std::string> input_names{};
  std::vector<std::string> output_names{};
  /// Of the records' external signals.
  std::vector<std::string> signal_names{};
  /// The seconds between two rows.
  double sample_time = 0;
};

/// A data-driven predictive controller, gain-scheduled if it is given a schedule.
///
/// Bad arguments throw InputError, and leave the controller as it was. A solve that fails is a
/// Status. One object serves one thread at a time; separate objects are independent.
class Controller {
 public:
  /// Sorts the records' windows by region and trend, and builds the matrices. It keeps its own copy
  /// of the data. Throws InputError if some slice has no window of t_ini + horizon samples, and
  /// BackendError if the back end that was asked for cannot be used.
  Controller(const std::vector<Record>& records, const ControllerOptions& options,
             const Schedule& schedule = {});
  /// One that was moved from may only be assigned to, or destroyed.
  Controller(Controller&&) noexcept;
  Controller& operator=(Controller&&) noexcept;
  ~Controller();

  /// Solves one instance from a cold start. It keeps no state, and does not disturb a closed loop.
  Plan solve(const Query& query);
  /// The same for many at once, shared among the threads or on the GPU. Plans come in the order of
  /// the queries.
  std::vector<Plan> solve(const std::vector<Query>& batch);
  /// One plan for each region, from one batch. Query::region is ignored.
  std::vector<Plan> solve_all_regions(const Query& query);

  /// Differentiates a plan of this controller, by one more solve with the KKT system, at the tuning
  /// that gave it. `du` and `dy` are shaped as its u and y, or empty for zeros. RoKDeePC has none.
  PlanGradient gradient(const Plan& plan, const Eigen::MatrixXd& du,
                        const Eigen::MatrixXd& dy = {});
  /// The same as a batch. Each list has an entry for each plan, one for all, or none.
  std::vector<PlanGradient> gradient(const std::vector<Plan>& plans,
                                     const std::vector<Eigen::MatrixXd>& du,
                                     const std::vector<Eigen::MatrixXd>& dy = {});

  /// The Hankel matrix of a region, and of one trend if the schedule has trends. Throws InputError
  /// for Method::arx, which has none.
  HankelBlocks hankel(int region = 0, Trend trend = Trend::hold) const;
  /// The QP that solve() would solve, for any other solver. RoKDeePC has none.
  StandardQp program(const Query& query) const;
  /// Of a plan of this controller. They mean nothing unless it is solved. RoKDeePC has none.
  Multipliers multipliers(const Plan& plan) const;
  /// The tuning that the last step used, whose weights are blended inside a band. Given a value of
  /// each scheduling signal, it is the one that a loop would use if it began there.
  Tuning weights_in_force(const Eigen::VectorXd& scheduling_signals = {}) const;

  /// One sample of a closed loop: shifts the windows, runs the scheduler, and solves, warm from the
  /// last call.
  ///
  /// `u` is the input that was last really applied, and `y` the output measured since: one row of a
  /// Record. The other arguments are as in a Query. Without a reset() before it, the
  /// first call takes the plant to have rested at that row. Without the estimator, a NaN
  /// measurement fails the steps for as long as it stays in the window. A scheduling signal that is
  /// NaN keeps its last value.
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals = {});
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals, const Eigen::MatrixXd& forecast);
  /// `column_weights` takes the place of the option of that name, for this step. Once a step has
  /// had them, the controller no longer uses the condensed path or fast steps.
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals, const Eigen::MatrixXd& forecast,
            const Eigen::VectorXd& column_weights);
  /// Begins a new closed loop, with no memory of the windows, the plan, a switch, a load or any
  /// online data.
  void reset();
  /// The same, with the t_ini rows that precede the next step's.
  void reset(const Eigen::MatrixXd& u_ini, const Eigen::MatrixXd& y_ini);

  /// The tuning in force. The reference lasts until the next change of any region's.
  const Tuning& tuning(int region = 0) const;
  /// For one region, or all. A closed loop carries on with it. That is cheap with Norm::l1, unless
  /// it changes which channels are weighed or bounded; Norm::l2 eliminates g anew.
  void set_tuning(const Tuning& tuning, std::optional<int> region = {});
  /// One for each region, all at once.
  void set_tunings(const std::vector<Tuning>& tunings);

  /// What it was made with, but for the present tunings: the options hold the first region's, and
  /// each region its own. With its records they make its like.
  ControllerOptions options() const;
  Schedule schedule() const;

  /// They are saved with it, and change no step. A list of names has one for each channel.
  const Labels& labels() const;
  void set_labels(const Labels& labels);

  /// Writes its records, options, schedule and labels, but not the state of its loop; see load().
  /// The file is replaced whole or not at all. Throws InputError if it cannot be written.
  void save(const std::filesystem::path& path) const;

  /// The method in force. It is Method::arx for Regulariser::causal too, as after most designs.
  Method method() const;
  /// The columns of the records' u and y.
  int inputs() const;
  int outputs() const;
  /// 1 without a schedule, and for the methods that use all the data at once.
  int regions() const;
  /// What the constructor or design() found, such as a slice whose data are not persistently
  /// exciting, or rows that seem wrongly paired. The library itself prints none of them.
  const std::vector<std::string>& warnings() const;

 private:
  friend struct detail::ControllerState;
  std::unique_ptr<detail::ControllerState> state_;
};

/// Reads what Controller::save() wrote, in this release or an earlier one. The file holds data and
/// no code. Throws InputError for one that is damaged, or from a later format.
Controller load(const std::filesystem::path& path, BackendKind backend = BackendKind::cpu,
                int threads = 0);

}  // namespace deepcgs
