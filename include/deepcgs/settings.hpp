#pragma once

// The solver's settings and statuses, which solve_qp() and Controller share. docs/solver.md
// describes the algorithms.

#include <limits>

namespace deepcgs {

/// Infinity, which stands for an absent bound, or for a penalty that makes a constraint hard.
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// How the solve of one instance ended. A numerical failure never throws an exception, and it does
/// not affect the other instances of a batch.
enum class Status {
  /// The primal residual, the dual residual and the duality gap of the problem as you posed it are
  /// within the tolerances of SolverSettings.
  solved,
  /// Progress stalled before the tolerances were met. The best iterate is returned, and its
  /// residuals say how good it is. The usual cause is weights that differ by ten orders of
  /// magnitude or more. This is also the normal status of a step on Path::splitting.
  inaccurate,
  /// No point satisfies the hard constraints. In a controller these are the bounds, and the match
  /// of a past window whose penalty is infinite. Tuning::y_penalty makes the output bounds soft.
  primal_infeasible,
  /// The objective is unbounded below.
  dual_infeasible,
  /// SolverSettings::max_iterations was reached. The best iterate is returned.
  iteration_limit,
  /// SolverSettings::time_limit was reached. The best iterate is returned.
  time_limit,
  /// The iterates overflowed, and the result is not to be used.
  numerical_error,
  /// This instance's data hold a NaN or a misplaced infinity. Its result is NaN.
  invalid_data,
};

/// Returns the name of a status, such as "solved".
const char* to_string(Status status);

/// The algorithm that produced a result, which is called its solver path. The paths are listed from
/// the cheapest to the most expensive. A closed loop tries the applicable ones in this order, and
/// each passes on the problems that it cannot solve. The path affects the time of a solve, but not
/// the meaning of Status::solved.
enum class Path {
  /// The data were refused before any algorithm ran.
  none,
  /// A dual active-set method on the condensed problem, from which g has been eliminated in
  /// advance. It solves closed loops with Norm::l2 or Method::arx, and the strictly convex QPs of a
  /// QpSolver.
  condensed,
  /// The operator splitting of Accuracy::fast. Its results are approximate, so their status is
  /// never `solved`. The status is `inaccurate` once the iteration has settled, or else
  /// `time_limit`. In both cases the plan can be applied.
  splitting,
  /// Active-set updates of the last step's optimum. This path solves closed loops on the CPU while
  /// the optimum moves little from step to step, as it does without noise.
  active_set,
  /// The interior-point method, which handles every QP on every back end.
  interior_point,
  /// RoKDeePC's projected gradient steps. Its problem is not convex, so `solved` promises less. It
  /// means a stationary point from Controller::solve(), and a finite plan from Controller::step().
  gradient,
};

/// Returns the name of a path, such as "active_set".
const char* to_string(Path path);

/// The form of the penalty that keeps DeePC from exploiting the noise in its data.
enum class Regulariser {
  /// The penalty lambda_g ‖g‖, which also pulls the plan towards the origin of the data.
  plain,
  /// The penalty lambda_g ‖(I − Π) g‖₂², where Π projects onto the row space of U_P, Y_P and U_F.
  /// It acts only on the part of g that changes the prediction without changing the past or the
  /// inputs, so a large lambda_g does no harm.
  projection,
  /// Another name for Method::arx. MPC on an ARX model is the projection regulariser in the limit
  /// of an infinite lambda_g, restricted so that no output depends on a later input.
  causal,
};

/// The reduced form of the Newton system that the interior-point method factorises. Both forms give
/// the same solution, within the tolerances.
enum class KktForm {
  /// The solver chooses the form that takes fewer flops.
  automatic,
  /// The system has one equation for each variable. Its cost is cubic in the number of Hankel
  /// columns, so it suits short records. It is the only form for a dense P.
  columns,
  /// The system has one equation for each constraint row. Its cost is linear in the number of
  /// Hankel columns, so it suits long records. It needs a diagonal P, which every controller has.
  rows,
};

/// The processor that does the computation, which is called the back end.
enum class BackendKind {
  /// The library times a short sample of the work on both processors. It uses CUDA if a GPU gives
  /// the CPU's answers sooner, and otherwise the CPU. A study reports the choice in a warning.
  /// Controller::solve(), simulate() and solve_qp() print it only if SolverSettings::verbose is
  /// set. A GPU whose answers differ from the CPU's is always reported.
  automatic,
  /// The CPU. A result is the same, bit for bit, whatever the rest of the batch and the number of
  /// threads.
  cpu,
  /// An NVIDIA GPU. Results agree with the CPU's within the tolerances, but their rounding depends
  /// on the batch. The CUDA libraries are loaded on first use. If a library, the driver or the GPU
  /// is missing, BackendError names it.
  cuda,
};

/// How accurately the steps of a closed loop are solved. docs/fast.md describes the fast method and
/// its errors.
enum class Accuracy {
  /// Every step is solved to the tolerances.
  exact,
  /// Steps take Path::splitting where Path::condensed does not apply. Under noise this is much
  /// faster, especially for a batch of loops, and gives nearly the same statistics. The inputs
  /// still keep their bounds and rate limits. A step on which the splitting does not settle is
  /// solved exactly.
  fast,
};

/// The settings of the solver, whose defaults suit most problems. A value that is out of range
/// causes an InputError that names the member.
struct SolverSettings {
  /// The absolute tolerance. Each residual must be at most eps_abs + eps_rel × the size of its
  /// terms, in your own units. Both tolerances must be finite and at least 0, and one must be above
  /// 0. Convergence is fast at the end, so looser tolerances save only a few iterations.
  double eps_abs = 1e-8;
  /// The relative tolerance; see `eps_abs`.
  double eps_rel = 1e-8;

  /// The largest number of interior-point iterations in one solve, including restarts. A cold solve
  /// of a controller's program takes 10 to 20. If this limit is below 100, or there is a
  /// time_limit, ℓ1 programs skip a faster starting point that can fail.
  int max_iterations = 200;

  /// The time limit in seconds. It applies to each instance on the CPU, and to all the instances
  /// that a GPU solves together. It is checked once in each iteration or pivot, so a solve may
  /// overrun by that much. If the limit is reached, the results depend on the machine's speed.
  double time_limit = kInfinity;

  /// The form of the Newton system. Asking for KktForm::rows with a dense P throws InputError.
  KktForm kkt_form = KktForm::automatic;

  /// Whether a step of a closed loop starts from the last optimum for the same region and trend. A
  /// warm start that makes no progress is replaced by a cold start. If this is false, only the
  /// interior-point path is used.
  bool warm_start = true;

  /// Whether a warm-started solve leaves out the columns that are far from entering the optimum.
  /// Their optimality conditions are checked at every iteration, so the result still solves the
  /// whole problem.
  bool screening = true;

  /// Whether to try the two active-set paths before the interior-point method. Path::condensed runs
  /// on both the CPU and a GPU. Path::active_set runs only in closed loops on the CPU.
  bool active_set = true;

  /// Whether to print details to standard error. They are the path of each solve's first instance,
  /// the iterations of the first instance that reaches the interior-point method, and the choice of
  /// BackendKind::automatic. Printing changes no result and no path.
  bool verbose = false;

  /// The processor to use. A single closed loop is faster on the CPU.
  BackendKind backend = BackendKind::cpu;

  /// The number of CPU threads that share the instances of a batch. With 0 there is one thread for
  /// each core that the process may use. Each instance runs on a single thread.
  int threads = 0;

  /// The accuracy of Controller::step(), simulate() and studies. Single solves have no earlier step
  /// to start from, and are always exact. With Accuracy::fast, time_limit applies to the whole
  /// step, which then returns its best plan so far.
  Accuracy accuracy = Accuracy::exact;

  /// Whether a GPU factorises the Newton systems of Norm::l1 programs in single precision, and
  /// refines their solutions in double precision. An instance returns to double-precision factors
  /// if the refinement stalls, so the tolerances hold either way. This suits GPUs that are slow in
  /// double precision, and `deepcgs bench` times both choices. The CPU ignores this setting.
  bool single_factors = false;
};

}  // namespace deepcgs
