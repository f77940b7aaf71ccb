#pragma once

// A bank holds a controller's data, sorted into slices, with the options that sort them. A slice is
// the set of data windows for one region and one trend.

#include <string>
#include <vector>

#include "src/control/setup/region_map.hpp"
#include "src/data/window_set.hpp"
#include "src/identify/predictor.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {

/// Throws InputError for an index that the data do not have.
Dimensions dimensions_of(int inputs, int outputs, const ControllerOptions& options,
                         const Schedule& schedule);

/// Returns the dead time of each input. Throws InputError unless the options give one value, or one
/// for each input.
std::vector<int> dead_times_of(const ControllerOptions& options, int inputs);

/// The windows that a method learns from.
struct WindowRule {
  int depth;  ///< The number of samples in each window.
  /// Whether a window must lie within one region. Otherwise it goes to the region that would have
  /// served its step.
  bool within_region;
};

/// An ARX model predicts one sample from each window, and the other methods a whole horizon.
inline WindowRule window_rule(const ControllerOptions& options) {
  const bool one_step = method_of(options) == Method::arx;
  return {options.t_ini + (one_step ? 1 : options.horizon), !one_step};
}

/// What one slice's data say about the errors to expect of a prediction, in the user's units.
struct MissLimits {
  Eigen::VectorXd large_miss;   ///< A larger error of an output counts towards the mismatch flag.
  Eigen::MatrixXd feedthrough;  ///< The response of the outputs to the inputs of their own row.
  Eigen::VectorXd holds;        ///< For each output, the median length of a run of equal readings.

  MissLimits(const WindowSet& windows, int t_ini, const ChannelScales& scales,
             const std::vector<int>& relative);
};

struct Bank {
  Dimensions d;
  RegionMap regions;
  std::vector<int> signal_sources;
  std::vector<int> relative;
  std::vector<int> measured;  ///< `measured` and `dead_times` have an entry for each input.
  std::vector<int> dead_times;
  Eigen::VectorXd filter_times;  ///< The filter_time of each output.
  ChannelScales scales;
  int trend_output = -1;
  std::vector<WindowSet> slices;  ///< The slices, ordered by region and then trend.
  /// For each slice, where its windows lie in the records. Online learning does not update this
  /// list.
  std::vector<std::vector<WindowPlace>> places;
  /// One for each slice. Online learning does not update them.
  std::vector<MissLimits> miss_limits;
  /// A warning for each slice that is not persistently exciting.
  std::vector<std::string> weaknesses;
  /// A warning for each record that lies wholly outside the region that it is labelled with, and
  /// for each slice whose selected columns may not be persistently exciting.
  std::vector<std::string> doubts;

  /// A window never spans two records. All the windows of a labelled record go to its region.
  Bank(const std::vector<Record>& records, const ControllerOptions& options,
       const Schedule& schedule);

  /// The part of a model that the scheduler reads, in host memory.
  ControllerModel model() const {
    return {
        d, trend_output, relative.data(), measured.data(), signal_sources.data(), regions.cells()};
  }
  /// The number of columns in the slices before that one.
  Offset first_column(int slice) const {
    Offset columns = 0;
    for (int k = 0; k < slice; ++k) columns += slices[k].columns();
    return columns;
  }
  std::size_t bytes() const {
    std::size_t bytes = 0;
    for (const WindowSet& slice : slices) bytes += slice.samples.size() * sizeof(double);
    return bytes;
  }
};

}  // namespace deepcgs::detail
