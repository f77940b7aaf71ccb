#pragma once

// A predictive controller that is built directly from logged data:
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
// options.hpp states the optimisation problem that the controller solves. In every matrix, time
// runs along the rows and each channel has a column.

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

/// The arguments of one optimisation, for Controller::solve().
struct Query {
  /// The last t_ini inputs, oldest first. A NaN here or in `y_ini` gives Status::invalid_data, and
  /// throws no exception.
  Eigen::MatrixXd u_ini;
  /// The last t_ini outputs, paired with the inputs in the same way as in a Record.
  Eigen::MatrixXd y_ini;
  /// The targets of all the outputs, with a row for each coming sample. The last row is held to the
  /// end of the horizon, and rows beyond the horizon are ignored.
  Eigen::MatrixXd reference;
  /// The latest external scheduling signals, if the schedule uses any and `region` is not given.
  Eigen::VectorXd signals{};
  /// The region whose data and tuning are used. By default this is the region that contains the
  /// scheduling signals.
  std::optional<int> region{};
  /// A tuning that replaces the region's own for this query. If it weighs or bounds further
  /// channels, the controller must build new matrices for it in every call.
  std::optional<Tuning> tuning{};
  /// The coming values of the measured inputs, with a column for each and rows as in `reference`.
  /// If the forecast is empty, the measured inputs keep their last values.
  Eigen::MatrixXd forecast{};
  /// Weights that replace ControllerOptions::column_weights for this query. Give one for each
  /// column of the Hankel matrix in use, or one for each column of all the Hankel matrices.
  Eigen::VectorXd column_weights{};
};

/// The solution of one Query. Check `status` before you use the other members.
struct Plan {
  /// The planned inputs, with `horizon` rows. The first row is the input to apply.
  Eigen::MatrixXd u;
  /// The outputs that are predicted for the planned inputs, including those that Q does not weigh.
  Eigen::MatrixXd y;
  /// The coefficient of each column of the Hankel matrix. It is empty for a method that has no g.
  Eigen::VectorXd g;
  /// The total cost, including the penalties and the constant terms.
  double objective = 0;
  /// How the solve ended.
  Status status = Status::invalid_data;
  /// The number of interior-point iterations, or of RoKDeePC's gradient steps.
  int iterations = 0;
  /// The largest violation of a constraint. This residual and the next two members are in the units
  /// of the problem as it was posed.
  double primal_residual = 0;
  /// The largest error in the optimality conditions.
  double dual_residual = 0;
  /// The duality gap.
  double gap = 0;
  /// The region whose data were used.
  int region = 0;
  /// The trend whose data were used within that region.
  Trend trend = Trend::hold;
  /// The solver path that produced the plan.
  Path path = Path::none;
  /// The solver's result, which Controller::gradient() and Controller::multipliers() read. It keeps
  /// the controller's matrices alive.
  std::shared_ptr<const detail::Optimum> optimum{};
};

/// The derivatives of Σ du·u + Σ dy·y with respect to the tuning and the query of a plan. There are
/// no derivatives with respect to the logged data.
struct PlanGradient {
  /// The derivatives with respect to the tuning. Q, R and S are full symmetric matrices, and each
  /// bound has an entry for each channel. Linear constraints count as constants, so their list is
  /// empty.
  Tuning tuning;
  /// The derivative with respect to Query::u_ini. This member and the next three have the shapes
  /// that the query gave them.
  Eigen::MatrixXd u_ini;
  /// The derivative with respect to Query::y_ini.
  Eigen::MatrixXd y_ini;
  /// The derivative with respect to Query::reference.
  Eigen::MatrixXd reference;
  /// The derivative with respect to Query::forecast.
  Eigen::MatrixXd forecast;
  /// The status of the gradient, as in a QpGradient. Unless it is `solved` or `inaccurate`, all the
  /// derivatives are zero.
  Status status = Status::invalid_data;
};

/// The result of one sample of a closed loop, from Controller::step().
struct Step {
  /// The input to apply. It is finite and within its bounds and rate limits, whatever the status.
  Eigen::VectorXd u;
  /// How the solve ended. During a switch several regions are solved, and this is the first failure
  /// among them, if there is one.
  Status status = Status::invalid_data;
  /// Whether a solve failed, so that `u` comes from the rest of the last good plan. After that plan
  /// ends, its last input is held. With Accuracy::fast, test this flag and not `status` to detect a
  /// failure.
  bool fallback = false;
  /// The number of interior-point and splitting iterations, summed over the regions that were
  /// solved.
  int iterations = 0;
  /// The region in force. During a switch, this is the region that the loop is entering.
  int region = 0;
  /// The region that the loop is leaving. Outside a switch it equals `region`.
  int from_region = 0;
  /// The fraction of the input that comes from `region`. It rises from 0 to 1 during a switch.
  double blend = 1;
  /// The trend whose data were used.
  Trend trend = Trend::hold;
  /// The most expensive solver path that any of the regions needed.
  Path path = Path::none;
  /// The planned inputs, with `horizon` rows. The first row is `u`.
  Eigen::MatrixXd plan{};
  /// The outputs that are predicted for `plan`, with `horizon` rows. Until the loop has had a good
  /// plan, the prediction is the last measurement.
  Eigen::MatrixXd prediction{};
  /// Whether recent predictions have missed by far more than a predictor misses on the log. The
  /// plans are then unreliable, whatever the status. Either the penalties are too weak, or the
  /// plant has changed.
  bool mismatch = false;
  /// Whether the reference of an output that Q weighs lies outside that output's range in the data.
  bool extrapolating = false;

  /// For each output, whether ControllerOptions::estimator replaced its reading with a prediction.
  Eigen::ArrayX<bool> rejected{};
  /// For each output, whether the estimator finds that its sensor seems stuck.
  Eigen::ArrayX<bool> frozen{};
  /// For each input, whether the estimator replaced the reported value with the commanded one.
  Eigen::ArrayX<bool> rejected_inputs{};
  /// For each output, the amount that the estimated load (a constant disturbance) adds to its
  /// prediction in each sample.
  Eigen::VectorXd load{};
  /// For each output, the reading minus the value that the last step predicted. An entry is NaN if
  /// either value is missing.
  Eigen::VectorXd error{};
  /// The inputs of the steady state that the loop aims for. They are NaN without
  /// ControllerOptions::offset_free.
  Eigen::VectorXd target_u{};
  /// The outputs of the steady state that the loop aims for. They are NaN without
  /// ControllerOptions::offset_free.
  Eigen::VectorXd target_y{};
  /// The names of the bounds that limit the steady state, such as "y_max[0]". The list is filled
  /// only with ControllerOptions::bounded_target.
  std::vector<std::string> limited{};
};

/// The names of a controller's channels, and the sample time of its data. Each member may be left
/// empty or at zero. A study refuses a plant that contradicts the labels, and simulate() warns of
/// one.
struct Labels {
  /// The names of the inputs.
  std::vector<std::string> input_names{};
  /// The names of the outputs.
  std::vector<std::string> output_names{};
  /// The names of the records' external signals.
  std::vector<std::string> signal_names{};
  /// The time between two samples, in seconds.
  double sample_time = 0;
};

/// A data-driven predictive controller, gain-scheduled if it is given a schedule.
///
/// Bad arguments throw InputError, and leave the controller unchanged. A failed solve is reported
/// by a Status. Only one thread may use a controller at a time, but separate controllers are
/// independent.
class Controller {
 public:
  /// Builds a controller from a copy of the records, whose windows it sorts by region and trend.
  /// Throws InputError if some region or trend has no window of t_ini + horizon samples, and
  /// BackendError if the requested back end cannot be used.
  Controller(const std::vector<Record>& records, const ControllerOptions& options,
             const Schedule& schedule = {});
  /// Moves a controller. The source may afterwards only be assigned to or destroyed.
  Controller(Controller&&) noexcept;
  /// Replaces this controller by moving another into it.
  Controller& operator=(Controller&&) noexcept;
  ~Controller();

  /// Solves one query from a cold start. The call keeps no state, and does not disturb a closed
  /// loop.
  Plan solve(const Query& query);
  /// Solves a batch of queries on the CPU threads or on the GPU, and returns the plans in the order
  /// of the queries.
  std::vector<Plan> solve(const std::vector<Query>& batch);
  /// Solves the query in every region as one batch, and returns a plan for each region.
  /// Query::region is ignored.
  std::vector<Plan> solve_all_regions(const Query& query);

  /// Returns the gradient of Σ du·u + Σ dy·y for a plan of this controller, at the tuning that
  /// produced the plan. This takes one more solve with the KKT system. `du` and `dy` have the
  /// shapes of the plan's u and y, and an empty one stands for zeros. RoKDeePC has no gradient.
  PlanGradient gradient(const Plan& plan, const Eigen::MatrixXd& du,
                        const Eigen::MatrixXd& dy = {});
  /// Returns the gradients of a batch of plans. Each of `du` and `dy` has an entry for each plan,
  /// one entry that all plans share, or no entries for zeros.
  std::vector<PlanGradient> gradient(const std::vector<Plan>& plans,
                                     const std::vector<Eigen::MatrixXd>& du,
                                     const std::vector<Eigen::MatrixXd>& dy = {});

  /// Returns the Hankel matrix of a region, and of one trend if the schedule has trends. Throws
  /// InputError for Method::arx, which has no Hankel matrix.
  HankelBlocks hankel(int region = 0, Trend trend = Trend::hold) const;
  /// Returns the QP that solve() would solve for this query, so that you can pass it to another
  /// solver. RoKDeePC has no QP.
  StandardQp program(const Query& query) const;
  /// Returns the Lagrange multipliers of a plan of this controller. They are meaningful only if the
  /// plan is solved. RoKDeePC has no multipliers.
  Multipliers multipliers(const Plan& plan) const;
  /// Returns the tuning that the last step used, whose weights are blended within Schedule::band of
  /// a boundary. If you give a value for each scheduling signal, it returns the tuning of a loop
  /// that begins at that point.
  Tuning weights_in_force(const Eigen::VectorXd& scheduling_signals = {}) const;

  /// Runs one sample of a closed loop, and returns the input to apply. The call adds the new sample
  /// to the past window, chooses the region, and solves with a warm start from the last call.
  ///
  /// `u` is the input that was actually applied last, and `y` is the output measured since, so
  /// together they are one row of a Record. The other arguments are as in a Query.
  ///
  /// Unless reset() has supplied a past window, the first call assumes that the plant has been at
  /// rest at `u` and `y`. Without the estimator, a NaN measurement makes the steps fail for as long
  /// as it stays in the window. A scheduling signal that is NaN keeps its last value.
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals = {});
  /// Runs one sample with a forecast of the measured inputs, as in Query::forecast.
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals, const Eigen::MatrixXd& forecast);
  /// Runs one sample with `column_weights` in place of ControllerOptions::column_weights. After one
  /// such call, the controller stops using Path::condensed and Accuracy::fast.
  Step step(const Eigen::VectorXd& u, const Eigen::VectorXd& y, const Eigen::MatrixXd& reference,
            const Eigen::VectorXd& signals, const Eigen::MatrixXd& forecast,
            const Eigen::VectorXd& column_weights);
  /// Begins a new closed loop. The controller forgets its past window, its plan, any switch, the
  /// estimated load and any data that it learned online.
  void reset();
  /// Begins a new closed loop from a known past. `u_ini` and `y_ini` hold the t_ini samples that
  /// precede the sample given to the next step().
  void reset(const Eigen::MatrixXd& u_ini, const Eigen::MatrixXd& y_ini);

  /// Returns the tuning of a region. The reference is valid until the tuning of any region changes.
  const Tuning& tuning(int region = 0) const;
  /// Replaces the tuning of one region, or of all regions, without restarting a closed loop. With
  /// Norm::l1 the change is cheap, unless it alters which channels are weighed or bounded. With
  /// Norm::l2 the controller must eliminate g again.
  void set_tuning(const Tuning& tuning, std::optional<int> region = {});
  /// Replaces the tunings of all the regions at once. The list has one tuning for each region.
  void set_tunings(const std::vector<Tuning>& tunings);

  /// Returns the controller's options, with the present tuning of the first region. Together with
  /// schedule() and the same records, they build an equivalent controller.
  ControllerOptions options() const;
  /// Returns the controller's schedule, in which each region has its present tuning.
  Schedule schedule() const;

  /// Returns the names of the channels and the sample time.
  const Labels& labels() const;
  /// Sets the labels, which are saved with the controller and do not affect its steps. A list of
  /// names must be empty or have a name for each channel.
  void set_labels(const Labels& labels);

  /// Writes the records, options, schedule and labels to a file that load() reads. The state of the
  /// closed loop is not saved. An existing file is replaced atomically. Throws InputError if the
  /// file cannot be written.
  void save(const std::filesystem::path& path) const;

  /// Returns the method in force. Regulariser::causal, which design() usually chooses, gives
  /// Method::arx.
  Method method() const;
  /// Returns the number of inputs, which are the columns of Record::u.
  int inputs() const;
  /// Returns the number of outputs, which are the columns of Record::y.
  int outputs() const;
  /// Returns the number of regions. It is 1 without a schedule, and for the methods that use all
  /// the data at once.
  int regions() const;
  /// Returns the warnings of the constructor or of design(). They report, for example, data that
  /// are not persistently exciting, or rows that seem wrongly paired. The library does not print
  /// them.
  const std::vector<std::string>& warnings() const;

 private:
  friend struct detail::ControllerState;
  std::unique_ptr<detail::ControllerState> state_;
};

/// Reads a controller that Controller::save() wrote, in this release or an earlier one. The file
/// holds data and no code. `backend` and `threads` are as in SolverSettings. Throws InputError if
/// the file is damaged or has a later format.
Controller load(const std::filesystem::path& path, BackendKind backend = BackendKind::cpu,
                int threads = 0);

}  // namespace deepcgs
