#include "src/identify/response.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

constexpr int kShortestResponse = 12;
constexpr int kLongestResponse = 60;
/// This fraction has two uses. A lag is part of the dead time if its coefficients are below this
/// fraction of the input's largest. An input does not matter to an output if its step response is
/// below this fraction of that output's largest.
constexpr double kDeadFraction = 0.2;
/// The main part of a step response ends at this fraction of its peak. The peak is sought over four
/// times kLongestResponse.
constexpr double kRisenFraction = 0.85;
/// The response time of an unstable plant ends once a disturbance has grown by this factor.
constexpr double kUnfoldedGrowth = 10;

/// Simulates the predictor from rest at zero, without its constant, and returns a row of outputs
/// for each sample. kick(row, channel) gives each input, and a disturbance on each output.
template <class Kick>
Eigen::MatrixXd respond(const Predictor& predictor, int samples, const Kick& kick) {
  const OneStep step = predictor.step;
  Eigen::MatrixXd rows = Eigen::MatrixXd::Zero(step.channels(), step.order + samples);
  for (int row = step.order; row < rows.cols(); ++row) {
    for (int k = 0; k < step.channels(); ++k) {
      double value = kick(row - step.order, k);
      if (k >= step.inputs) {
        const double* own = &predictor.coefficients(0, k - step.inputs);
        value += step.predict(own, [&](int lag, int c) { return rows(c, row - lag); }) - *own;
      }
      rows(k, row) = value;
    }
  }
  return rows.bottomRightCorner(step.outputs, samples).transpose();
}

/// As step_response(), for all the outputs.
Eigen::MatrixXd whole_step_response(const Predictor& predictor, const StandardisedLog& log,
                                    int samples) {
  Eigen::MatrixXd all = Eigen::MatrixXd::Zero(samples, Eigen::Index{log.outputs} * log.inputs);
  for (int input = 0; input < log.inputs; ++input) {
    if (log.measured[input] != 0) continue;
    const Eigen::MatrixXd own =
        respond(predictor, samples, [&](int /*row*/, int k) { return k == input ? 1 : 0; });
    for (int c = 0; c < log.outputs; ++c) all.col(c * log.inputs + input) = own.col(c);
  }
  return all;
}

}  // namespace

Eigen::MatrixXd step_response(const Predictor& predictor, const StandardisedLog& log, int samples) {
  Eigen::MatrixXd all = whole_step_response(predictor, log, samples);
  for (Eigen::Index c = 0; c < log.outputs; ++c) {
    if (log.tracked[c] == 0) all.middleCols(c * log.inputs, log.inputs).setZero();
  }
  return all;
}

std::vector<int> rise_times(const Predictor& predictor, const StandardisedLog& log, int output,
                            int samples, double fraction) {
  const Eigen::MatrixXd own = whole_step_response(predictor, log, samples)
                                  .middleCols(Eigen::Index{output} * log.inputs, log.inputs);
  std::vector<int> times;
  for (const auto& response : own.colwise()) {
    Eigen::Index time = 0;
    if (!(response.cwiseAbs().maxCoeff(&time) > kDeadFraction * own.cwiseAbs().maxCoeff()))
      continue;
    const double peak = response[time];
    while (time > 0 && response[time - 1] / peak >= fraction) --time;
    times.push_back(static_cast<int>(time));
  }
  return times;
}

int dead_time(const Predictor& predictor, const StandardisedLog& log) {
  const OneStep step = predictor.step;
  int longest = 0;
  for (int input = 0; input < log.inputs; ++input) {
    // No plan need wait for a disturbance that is so late.
    if (log.measured[input] != 0 && log.dead_times[input] > 0) continue;
    Eigen::VectorXd sizes(step.order + 1);
    for (int lag = 0; lag <= step.order; ++lag)
      sizes[lag] = predictor.coefficients.row(step.index(lag, input)).norm();
    int lag = 0;
    while (lag < step.order && sizes[lag] < kDeadFraction * sizes.maxCoeff()) ++lag;
    longest = std::max(longest, lag);
  }
  return longest;
}

double growth_over(const Predictor& predictor, int samples) {
  const int inputs = predictor.step.inputs;
  const int early = std::max(predictor.step.order, kShortestResponse) / 2;
  const Eigen::VectorXd sizes =
      respond(predictor, std::max(samples, early),
              [&](int row, int k) { return row == 0 && k >= inputs ? k - inputs + 1 : 0; })
          .rowwise()
          .norm();
  return sizes.maxCoeff() / sizes.head(early).maxCoeff();
}

int response_time(const Predictor& predictor, const StandardisedLog& log) {
  const int dead = dead_time(predictor, log);
  const Eigen::VectorXd sizes =
      step_response(predictor, log, dead + 4 * kLongestResponse).rowwise().norm();
  const double risen = kRisenFraction * sizes.maxCoeff();
  int time = kShortestResponse;
  while (time < kLongestResponse && !(sizes.head(dead + time).maxCoeff() >= risen) &&
         growth_over(predictor, time) < kUnfoldedGrowth)
    ++time;
  return dead + time;
}

}  // namespace deepcgs::detail
