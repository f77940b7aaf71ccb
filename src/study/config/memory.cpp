// A study that cannot fit in memory is refused before any of it is built. The sizes are lower
// bounds, so that a study that would have run is never refused.

#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

#include <algorithm>
#include <array>
#include <fstream>

#include "kernels/solver/instance.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

/// A number in a trajectory is held as a double, and as text of at least this many characters.
constexpr double kLeastCharacters = 4;

/// Returns the smallest of the machine's memory, the process's limits and the container's limit.
double usable_bytes() {
  struct sysinfo machine {};
  double bytes = sysinfo(&machine) == 0
                     ? static_cast<double>(machine.totalram + machine.totalswap) * machine.mem_unit
                     : kInfinity;
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) == 0)
      bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
  }
  for (const char* file :
       {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    if (double limit = 0; std::ifstream(file) >> limit) bytes = std::min(bytes, limit);
  }
  return bytes;
}

struct Demand {
  double bytes;
  std::string cause;
};

Demand of_scenario(const Setup& setup, int workers) {
  const Dimensions d = setup.dimensions();
  const double tables = 2 * sizeof(double) *
                        static_cast<double>(d.inputs + d.outputs + setup.scenario.signals.size());
  const double trajectory =
      setup.scenario.kept_trajectories > 0
          ? (sizeof(double) + kLeastCharacters) * (d.inputs + d.outputs + kTraceFields)
          : 0;
  return {(tables * workers + trajectory) * setup.scenario.steps,
          fmt::format("the {} steps of scenario.duration; shorten it{}", setup.scenario.steps,
                      trajectory > 0 ? ", or set scenario.keep_trajectories = 0" : "")};
}

/// Estimates the memory for the data of experiments. The size of a log is checked as it is read.
Demand of_data(const Setup& setup, int workers) {
  const Dimensions d = setup.dimensions();
  double samples = 0;
  for (const DataPlan::Labelled& planned : setup.data.experiments)
    samples += planned.experiment.samples;
  const double slices = d.regions * d.slices;
  const Method method = method_of(setup.options);
  const bool windowed =
      (method == Method::deepc_gs || method == Method::deepc) && setup.options.online_columns == 0;
  double columns = windowed
                       ? std::max(samples - static_cast<double>(setup.data.experiments.size()) *
                                                (d.t_ini + d.horizon),
                                  0.0)
                       : 0;
  if (setup.options.max_columns > 0)
    columns = std::min(columns, slices * setup.options.max_columns);
  const double rows = d.t_ini * (d.inputs + d.outputs) + d.horizon * (d.inputs + 1);
  // The matrix A is first held twice, as given and as scaled. The solver's vectors count only for
  // 1-norm penalties, since squared penalties leave the solver few columns.
  const double solver =
      setup.options.norm == Norm::l1 ? (int{kVectors} + 10.0) * workers * columns / slices : 0;
  return {sizeof(double) * (samples * (d.inputs + d.outputs) +
                            std::max(2 * rows * columns, rows * columns + solver)),
          fmt::format("the {:.0f} samples of data.samples, in Hankel matrices of {} rows; record "
                      "fewer, or set controller.max_columns",
                      samples, rows)};
}

}  // namespace

void require_memory(const Setup& setup, int workers) {
  const std::array demands = {of_scenario(setup, workers), of_data(setup, workers)};
  const double needed = demands[0].bytes + demands[1].bytes;
  // Below this size the limits are not queried, since that takes longer than reading a small study.
  constexpr double kAlwaysFits = 64e6;
  if (needed <= kAlwaysFits || needed <= usable_bytes()) return;
  throw InputError(
      fmt::format("the study needs at least {:.2f} GB of memory on {} thread{}, and only {:.2f} GB "
                  "is available. Most of it is for {}",
                  needed / 1e9, workers, workers > 1 ? "s" : "", usable_bytes() / 1e9,
                  std::ranges::max(demands, {}, &Demand::bytes).cause));
}

}  // namespace deepcgs::detail
