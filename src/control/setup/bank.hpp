#pragma once

// The data of a controller, sorted by region and trend, with the part of the options that sorts it.

#include <string>
#include <vector>

#include "src/control/setup/region_map.hpp"
#include "src/data/predictor.hpp"
#include "src/data/window_set.hpp"

namespace deepcgs::detail {

/// Throws InputError unless it is from 0 to count − 1.
void require_index(int index, int count, const std::string& subject, const char* things);

/// Throws InputError for an index that the data do not have.
Dimensions dimensions_of(int inputs, int outputs, const ControllerOptions& options,
                         const Schedule& schedule);

/// The samples in a window of the bank.
inline int window_depth(const ControllerOptions& options) {
  return options.t_ini + (options.regulariser == Regulariser::causal ? 1 : options.horizon);
}

struct Bank {
  Dimensions d;
  RegionMap regions;
  std::vector<int> signal_sources;
  std::vector<int> relative;
  std::vector<int> measured;  ///< By input.
  ChannelScales scales;
  std::vector<double> input_spans;  ///< The range of each input.
  int trend_output = -1;
  std::vector<WindowSet> slices;  ///< By region, then trend.
  /// One line for each slice that is not persistently exciting.
  std::vector<std::string> weaknesses;
  /// One for each record that lies wholly outside the region that it is labelled with.
  std::vector<std::string> doubts;

  /// A window never spans two records, nor two regions unless its record is labelled. A causal
  /// predictor's goes to the region that would have served it.
  Bank(const std::vector<Record>& records, const ControllerOptions& options,
       const Schedule& schedule);

  /// The part of a program that the scheduler reads, in host memory.
  ProgramView view() const {
    return {.d = d,
            .trend_output = trend_output,
            .relative = relative.data(),
            .signal_sources = signal_sources.data(),
            .input_spans = input_spans.data(),
            .cells = regions.cells(),
            .measured = measured.data()};
  }
  std::size_t bytes() const {
    std::size_t bytes = 0;
    for (const WindowSet& slice : slices) bytes += slice.samples.size() * sizeof(double);
    return bytes;
  }
};

}  // namespace deepcgs::detail
