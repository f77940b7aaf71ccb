#pragma once

#include <limits>

namespace deepcgs {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// How the solve of one instance ended.
enum class Status {
  solved,             ///< The residuals of the problem as posed are within tolerance.
  inaccurate,         ///< Progress stalled; the best iterate is returned.
  primal_infeasible,  ///< No point keeps the hard constraints.
  dual_infeasible,    ///< The objective is unbounded below.
  iteration_limit,
  time_limit,
  numerical_error,
  invalid_data,  ///< This instance's data hold a NaN or a misplaced infinity.
};

/// The enumerator's name, such as "solved".
const char* to_string(Status status);

/// Which reduction of the Newton system is factorised.
enum class KktForm {
  automatic,  ///< Whichever takes fewer flops.
  columns,    ///< One equation for each variable.
  rows,       ///< One equation for each constraint row; needs a diagonal P.
};

enum class BackendKind {
  automatic,  ///< CUDA where a GPU is usable, else the CPU.
  cpu,
  cuda,
};

struct SolverSettings {
  /// Each residual must be at most eps_abs + eps_rel × the size of its terms.
  double eps_abs = 1e-8;
  double eps_rel = 1e-8;
  int max_iterations = 200;
  /// Seconds for each instance on the CPU, and for the instances in flight together on a GPU.
  double time_limit = kInfinity;
  KktForm kkt_form = KktForm::automatic;
  /// In a closed loop, start from the last optimum on the same data.
  bool warm_start = true;
  /// From a warm start, leave out columns that are far from entering, and check them throughout.
  bool screening = true;
  /// On the CPU, try active-set updates from the last optimum before the interior-point method.
  bool active_set = true;
  /// Print the iterations of the first instance to standard error.
  bool verbose = false;
  BackendKind backend = BackendKind::cpu;
  /// CPU threads across instances; 0 takes one for each core.
  int threads = 0;
};

}  // namespace deepcgs
