#pragma once

// A log in the form that predictors are fitted to, and the regions into which one signal cuts it.

#include <algorithm>
#include <optional>

#include "deepcgs/options.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {

struct StandardisedLog {
  int inputs;
  int outputs;
  ChannelScales scales;
  /// The records end to end, standardised: the inputs, and then the outputs.
  Eigen::MatrixXd samples;
  /// The external signals that every record has, in the user's units.
  Eigen::MatrixXd signals;
  std::vector<int> ages;  ///< By row: the rows before it in its record.
  // Flags by output, by output, and by input.
  std::vector<int> tracked;
  std::vector<int> relative;
  std::vector<int> measured;
  std::vector<int>
      dead_times;  ///< By input: the samples that predictors skip. At first they are zero.

  /// Throws InputError for an index that the records do not have.
  StandardisedLog(const std::vector<Record>& records, const ControllerOptions& options,
                  std::vector<int> tracked_outputs);

  int channels() const { return inputs + outputs; }
  /// The earlier rows that a predictor of that order reads.
  int window(int order) const { return order + std::ranges::max(dead_times); }
  /// The longest of dead_times among the inputs that a controller sets.
  int set_dead_time() const;
  /// The rows that can be predicted with that order.
  std::vector<int> rows_for(int order) const;
  Moments moments(int order, std::span<const int> rows) const;
  /// In the user's units, as a controller knows it when it predicts that row.
  double signal_before(Signal signal, int row) const;
  /// The column of `samples` that is that signal; negative for an external one.
  int channel_of(Signal signal) const {
    return signal.external ? -1 : signal.index + (signal.input ? 0 : inputs);
  }
};

struct Partition {
  Signal signal{};
  std::vector<double> edges{};  ///< Rising. With none, there is one region.

  int regions() const { return static_cast<int>(edges.size()) + 1; }
  int region_of(const StandardisedLog& log, int row) const;
  /// The rows by region.
  std::vector<std::vector<int>> sort(const StandardisedLog& log, std::span<const int> rows) const;
};

/// What defines a set of local predictors.
struct Structure {
  int order = 1;
  double ridge = ControllerOptions().predictor_ridge;
  Partition partition{};

  /// By region, from those rows.
  std::vector<Predictor> fit(const StandardisedLog& log, std::span<const int> rows) const;
};

/// The outputs from `first` on, by row, predicted from the rows before it and the logged inputs.
Eigen::MatrixXd predict_ahead(const StandardisedLog& log, const Predictor& predictor, int first,
                              int count);

}  // namespace deepcgs::detail
