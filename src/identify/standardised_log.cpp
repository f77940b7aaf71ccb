#include "src/identify/standardised_log.hpp"

#include <algorithm>

#include "src/options/table.hpp"

namespace deepcgs::detail {

StandardisedLog::StandardisedLog(const std::vector<Record>& records,
                                 const ControllerOptions& options, std::vector<int> tracked_outputs)
    : inputs(static_cast<int>(records[0].u.cols())),
      outputs(static_cast<int>(records[0].y.cols())),
      scales(records),
      tracked(std::move(tracked_outputs)),
      relative(
          flags_of(options.relative_outputs, outputs, "relative_outputs names output", "outputs")),
      measured(flags_of(options.measured_inputs, inputs, "measured_inputs names input", "inputs")),
      dead_times(inputs) {
  Eigen::Index external = records[0].signals.cols();
  for (const Record& record : records) {
    external = std::min(external, record.signals.cols());
    for (int age = 0; age < record.u.rows(); ++age) ages.push_back(age);
  }
  samples.resize(std::ssize(ages), channels());
  signals.resize(samples.rows(), external);
  Eigen::Index first = 0;
  for (const Record& record : records) {
    samples.block(first, 0, record.u.rows(), inputs) = record.u;
    samples.block(first, inputs, record.u.rows(), outputs) = record.y;
    if (external > 0)
      signals.middleRows(first, record.u.rows()) = record.signals.leftCols(external);
    first += record.u.rows();
  }
  samples = scales.standardise(samples);
}

int StandardisedLog::known_dead_time() const {
  int longest = 0;
  for (int c = 0; c < inputs; ++c)
    longest = std::max(longest, measured[c] != 0 ? 0 : dead_times[c]);
  return longest;
}

std::vector<int> StandardisedLog::rows_for(int order) const {
  const int least = window(order);
  std::vector<int> rows;
  for (int row = 0; row < std::ssize(ages); ++row) {
    if (ages[row] >= least) rows.push_back(row);
  }
  return rows;
}

Moments StandardisedLog::moments(int order, std::span<const int> rows) const {
  Moments sums({inputs, outputs, order}, relative, dead_times);
  sums.add(samples, rows);
  return sums;
}

double StandardisedLog::signal_before(Signal signal, int row) const {
  const int channel = channel_of(signal);
  if (channel < 0) return signals(row - 1, signal.index);
  return scales.mean[channel] + scales.deviation[channel] * samples(row - 1, channel);
}

int Partition::region_of(const StandardisedLog& log, int row) const {
  if (edges.empty()) return 0;
  return static_cast<int>(std::ranges::upper_bound(edges, log.signal_before(signal, row)) -
                          edges.begin());
}

std::vector<std::vector<int>> Partition::sort(const StandardisedLog& log,
                                              std::span<const int> rows) const {
  std::vector<std::vector<int>> sorted(regions());
  for (const int row : rows) sorted[region_of(log, row)].push_back(row);
  return sorted;
}

std::vector<Predictor> Structure::fit(const StandardisedLog& log, std::span<const int> rows) const {
  std::vector<Predictor> predictors;
  for (const std::vector<int>& own : partition.sort(log, rows))
    predictors.push_back(log.moments(order, own).fit(order, ridge));
  return predictors;
}

Eigen::MatrixXd predict_ahead(const StandardisedLog& log, const Predictor& predictor, int first,
                              int count) {
  const int order = predictor.step.order;
  Eigen::MatrixXd rows = log.samples.middleRows(first - order, order + count).transpose();
  for (int row = order; row < order + count; ++row) {
    for (int c = 0; c < log.outputs; ++c) {
      rows(log.inputs + c, row) = predictor.step.predict(
          &predictor.coefficients(0, c), [&](int lag, int k) { return rows(k, row - lag); });
    }
  }
  return rows.bottomRightCorner(log.outputs, count).transpose();
}

}  // namespace deepcgs::detail
