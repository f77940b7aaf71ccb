#pragma once

// How problems are solved, and how a solve reports its end. All of it is common to solve_qp() and
// to Controller. docs/solver.md describes the method.

#include <limits>

namespace deepcgs {

/// For a bound that is absent, and for a penalty that is a hard constraint.
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// How the solve of one instance ended. A numerical outcome is never an exception, and it concerns
/// its own instance alone: the rest of the batch is solved as if that one were not there.
enum class Status {
  /// The primal residual, the dual residual and the duality gap of the problem as you posed it are
  /// within the tolerances of SolverSettings.
  solved,
  /// Progress stalled short of the tolerances. The best iterate is returned, and its residuals say
  /// how good it is. The usual cause is weights that differ by ten orders of magnitude or more.
  /// It is also the ordinary status of a step on Path::splitting.
  inaccurate,
  /// No point keeps the hard constraints. In a controller these are the bounds, and a past window
  /// whose penalty is infinite; Tuning::y_penalty makes output bounds soft.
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

/// The enumerator's name, such as "solved".
const char* to_string(Status status);

/// The method that gave a result, from the cheapest to the dearest. A closed loop tries those that
/// apply in this order, and each passes on what it cannot settle. The path decides the time that a
/// solve takes, and not what Status::solved means.
enum class Path {
  /// The data were refused before any method ran.
  none,
  /// Pivoting on the bounds alone, with g eliminated in advance. It serves closed loops with
  /// Norm::l2 or Method::arx, and the strictly convex QPs of a QpSolver, and takes microseconds.
  condensed,
  /// The operator splitting of Accuracy::fast. Its answers are approximate and never `solved`: they
  /// are `inaccurate` once they have settled, or `time_limit`. Both give a plan to act on.
  splitting,
  /// Updates of the last step's optimum. It serves closed loops on the CPU while the optimum moves
  /// little from step to step, as it does without noise.
  active_set,
  /// The interior-point method, which serves every problem on every back end.
  interior_point,
  /// RoKDeePC's projected gradient steps. Its problem is not convex, so its `solved` is weaker: a
  /// stationary point from Controller::solve(), and a finite plan from Controller::step().
  gradient,
};

/// The enumerator's name, such as "active_set".
const char* to_string(Path path);

/// What keeps DeePC from exploiting the noise in its data.
enum class Regulariser {
  /// lambda_g ‖g‖. It also pulls the plan towards the origin of the data.
  plain,
  /// lambda_g ‖(I − Π) g‖₂², where Π projects on the rows of U_P, Y_P and U_F. It penalises only
  /// the part of g that moves the prediction by itself, so a large lambda_g does no harm.
  projection,
  /// Another name for Method::arx. MPC on an ARX model is the limit of the projection for an
  /// infinite lambda_g, if no output may depend on a later input.
  causal,
};

/// Which reduction of the Newton system the interior-point method factorises. Both give the same
/// answer, within the tolerances.
enum class KktForm {
  /// Whichever takes fewer flops.
  automatic,
  /// One equation for each variable. Its cost is cubic in the Hankel matrix's columns, so it suits
  /// short records. It is the only form for a dense P.
  columns,
  /// One equation for each constraint row. Its cost is linear in the columns, so it suits long
  /// records. It needs a diagonal P, which every controller has.
  rows,
};

/// Where to compute.
enum class BackendKind {
  /// A short probe of the work is timed on both processors. CUDA is used if a GPU gives the CPU's
  /// answers sooner, and otherwise the CPU. A study tells its choice in a warning, and a single
  /// call
  /// prints it if SolverSettings::verbose is set. A GPU whose answers differ is always reported.
  automatic,
  /// A result is the same, bit for bit, whatever the batch around it and the number of threads.
  cpu,
  /// Results agree with the CPU's within the tolerances, and their rounding depends on the batch.
  /// The CUDA libraries are loaded on first
  /// use; if one of them, the driver or a GPU is missing, BackendError names it.
  cuda,
};

/// How closely the steps of a closed loop are solved. docs/fast.md has the method and its errors.
enum class Accuracy {
  /// To the tolerances.
  exact,
  /// By Path::splitting, where Path::condensed does not serve. Under noise that is many times
  /// faster, above all for a batch of loops, and gives nearly the same statistics. Inputs still
  /// keep their bounds and rate limits. A step that does not settle is solved exactly.
  fast,
};

/// The defaults suit most problems. A value out of range throws InputError, with the member's name.
struct SolverSettings {
  /// Each residual must be at most eps_abs + eps_rel × the size of its terms, in your own units.
  /// Both are finite and at least 0, and one is above 0. Convergence is fast at the end, so
  /// loosening them saves only a few iterations.
  double eps_abs = 1e-8;
  double eps_rel = 1e-8;

  /// The most interior-point iterations of one solve, restarts included. A cold solve of a
  /// controller's program takes 10 to 20. Below 100, or with a time_limit, ℓ1 programs forgo a
  /// faster start that can fail.
  int max_iterations = 200;

  /// The most seconds for each instance on the CPU, and for the instances in flight together on a
  /// GPU. It is checked once in each iteration or pivot, so a solve may overrun by one of those.
  /// A limit that binds makes results depend on the machine's speed.
  double time_limit = kInfinity;

  /// See KktForm. Asking for `rows` with a dense P throws InputError.
  KktForm kkt_form = KktForm::automatic;

  /// In a closed loop, start from the last optimum on the same slice of the data. A start that
  /// makes no headway is dropped for a cold one. Without it, only the interior-point path is used.
  bool warm_start = true;

  /// From a warm start, leave out the columns that are far from entering the optimum. They are
  /// priced at every iteration, so the answer is still that of the whole problem.
  bool screening = true;

  /// Try Path::condensed first, and in a closed loop on the CPU Path::active_set.
  bool active_set = true;

  /// Print to standard error the path that gave each solve's first instance, and the iterations of
  /// the first instance that reaches the interior-point method. It changes no result and no path.
  bool verbose = false;

  /// See BackendKind. A single loop is faster on the CPU.
  BackendKind backend = BackendKind::cpu;

  /// The CPU threads that share the instances of a batch; 0 takes one for each core that the
  /// process may use. One instance always runs on one thread.
  int threads = 0;

  /// See Accuracy. It concerns Controller::step(), simulate() and studies. Single solves have no
  /// earlier step to start from, and are always exact. With `fast`, time_limit bounds the whole of
  /// a step, which then returns the best plan that it has.
  Accuracy accuracy = Accuracy::exact;

  /// On a GPU, factorise the Newton systems of Norm::l1 programs in single precision, and refine
  /// their solutions in double. An instance returns to double factors if refinement stalls, so the
  /// tolerances hold either way. It suits cards with little double precision, and `deepcgs bench`
  /// times both. The CPU ignores it.
  bool single_factors = false;
};

}  // namespace deepcgs
