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
  std::vector<int> ages;  ///< For each row, the number of rows before it in its record.
  // `tracked` and `relative` have a flag for each output, and `measured` has one for each input.
  std::vector<int> tracked;
  std::vector<int> relative;
  std::vector<int> measured;
  /// For each input, the number of samples by which predictors delay it. All are zero at first.
  std::vector<int> dead_times;

  /// Throws InputError for an index that the records do not have.
  StandardisedLog(const std::vector<Record>& records, const ControllerOptions& options,
                  std::vector<int> tracked_outputs);

  int channels() const { return inputs + outputs; }
  /// Returns the number of earlier rows that a predictor of that order reads.
  int window(int order) const { return order + std::ranges::max(dead_times); }
  /// The longest of dead_times among the inputs that a controller sets.
  int known_dead_time() const;
  /// The rows that can be predicted with that order.
  std::vector<int> rows_for(int order) const;
  Moments moments(int order, std::span<const int> rows) const;
  /// Returns the signal's value in the previous row, in the user's units. That is the value that a
  /// controller knows when it predicts `row`.
  double signal_before(Signal signal, int row) const;
  /// Returns the column of `samples` that holds the signal, or −1 for an external signal.
  int channel_of(Signal signal) const {
    return signal.external ? -1 : signal.index + (signal.input ? 0 : inputs);
  }
};

struct Partition {
  Signal signal{};
  /// The boundaries in ascending order. With none, there is one region.
  std::vector<double> edges{};

  int regions() const { return static_cast<int>(edges.size()) + 1; }
  int region_of(const StandardisedLog& log, int row) const;
  /// Groups the rows by region.
  std::vector<std::vector<int>> sort(const StandardisedLog& log, std::span<const int> rows) const;
};

/// What defines a set of local predictors.
struct Structure {
  int order = 1;
  double ridge = ControllerOptions().predictor_ridge;
  Partition partition{};

  /// Fits one predictor for each region, from the given rows.
  std::vector<Predictor> fit(const StandardisedLog& log, std::span<const int> rows) const;
};

/// Predicts `count` rows of outputs from row `first` on, using the earlier rows and the logged
/// inputs.
Eigen::MatrixXd predict_ahead(const StandardisedLog& log, const Predictor& predictor, int first,
                              int count);

}  // namespace deepcgs::detail
