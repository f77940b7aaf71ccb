#include "src/control/tuning.hpp"

#include <fmt/format.h>

#include "deepcgs/errors.hpp"
#include "src/data/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

void require(bool holds, const std::string& name, const char* rule) {
  if (!holds) throw InputError(fmt::format("{} {}", name, rule));
}

MatrixXd expand_weight(const Values& values, int size, const std::string& name) {
  const MatrixXd& given = values.matrix();
  const bool listed =
      std::min(given.rows(), given.cols()) == 1 && (given.size() == 1 || given.size() == size);
  if (!listed && (given.rows() != size || given.cols() != size)) {
    throw InputError(
        fmt::format("{0} is {1}×{2}; give one number, a diagonal of {3}, or a {3}×{3} matrix", name,
                    given.rows(), given.cols(), size));
  }
  const MatrixXd matrix = listed ? MatrixXd(expand(values, size, name).asDiagonal()) : given;
  require(matrix.allFinite(), name, "must be finite");
  require((matrix - matrix.transpose()).norm() <= 1e-10 * matrix.norm(), name,
          "is not symmetric; give (M + Mᵀ)/2");
  MatrixXd symmetric = 0.5 * (matrix + matrix.transpose());
  require(is_semidefinite(symmetric, 1e-10), name,
          "is indefinite or negative, which would reward errors; make it positive semidefinite");
  return symmetric;
}

void append(std::vector<double>& flat, const MatrixXd& values) {
  flat.insert(flat.end(), values.data(), values.data() + values.size());
}

void append_range(std::vector<double>& flat, const Values& low, const Values& high, int size,
                  const std::string& name) {
  const VectorXd lower = expand(low, size, name + "_min");
  const VectorXd upper = expand(high, size, name + "_max");
  for (int c = 0; c < size; ++c) {
    if (lower[c] <= upper[c] && lower[c] < kInfinity && upper[c] > -kInfinity) continue;
    throw InputError(
        fmt::format("{0}_min is {1} and {0}_max is {2} for channel {3} (from 0), which leaves no "
                    "value; swap or widen them",
                    name, lower[c], upper[c], c));
  }
  append(flat, lower);
  append(flat, upper);
}

}  // namespace

VectorXd expand(const Values& values, int size, const std::string& name) {
  const MatrixXd& given = values.matrix();
  require(!given.hasNaN(), name, "holds a NaN");
  if (given.size() == 1) return VectorXd::Constant(size, given(0));
  if (given.size() != size || std::min(given.rows(), given.cols()) > 1) {
    throw InputError(fmt::format("{} has {} values; give one for all channels, or a list of {}",
                                 name, given.size(), size));
  }
  return VectorXd::Map(given.data(), size);
}

std::vector<double> flatten(const Tuning& tuning, const Dimensions& d, const std::string& where) {
  std::vector<double> flat;
  append(flat, expand_weight(tuning.Q, d.outputs, where + "Q"));
  append(flat, expand_weight(tuning.R, d.inputs, where + "R"));
  append(flat, expand_weight(tuning.S, d.inputs, where + "S"));
  require(tuning.lambda_g >= 0 && is_finite(tuning.lambda_g), where + "lambda_g",
          "must be finite and at least 0");
  require(tuning.lambda_y >= 0, where + "lambda_y", "must be at least 0");
  require(tuning.lambda_u >= 0, where + "lambda_u", "must be at least 0");
  flat.insert(flat.end(), {tuning.lambda_g, tuning.lambda_y, tuning.lambda_u});
  require(tuning.u_setpoint.matrix().allFinite(), where + "u_setpoint", "must be finite");
  append(flat, expand(tuning.u_setpoint, d.inputs, where + "u_setpoint"));
  append_range(flat, tuning.u_min, tuning.u_max, d.inputs, where + "u");
  append_range(flat, tuning.du_min, tuning.du_max, d.inputs, where + "du");
  append_range(flat, tuning.y_min, tuning.y_max, d.outputs, where + "y");
  const VectorXd penalty = expand(tuning.y_penalty, d.outputs, where + "y_penalty");
  require(penalty.minCoeff() > 0, where + "y_penalty",
          "must be above 0, or infinite for hard bounds");
  append(flat, penalty);
  flat.push_back(0);  // The trend threshold, which belongs to the schedule.
  return flat;
}

std::vector<double> flatten(const std::vector<Tuning>& regions, const Schedule& schedule,
                            const Dimensions& d) {
  const auto non_negative = [](double value, const char* name) {
    require(value >= 0 && is_finite(value), name, "must be finite and at least 0");
    return value;
  };
  require(schedule.sample_time > 0 && is_finite(schedule.sample_time), "sample_time",
          "must be above 0");
  require(schedule.trend_hysteresis <= 1, "trend_hysteresis",
          "is a share of the threshold, from 0 to 1");
  std::vector<double> flat = {schedule.sample_time, non_negative(schedule.blend_time, "blend_time"),
                              non_negative(schedule.reverse_dwell, "reverse_dwell"),
                              non_negative(schedule.trend_hysteresis, "trend_hysteresis")};
  for (const double value : expand(schedule.hysteresis, d.signals, "hysteresis"))
    flat.push_back(non_negative(value, "hysteresis"));
  for (const double value : expand(schedule.band, d.signals, "band"))
    flat.push_back(non_negative(value, "band"));
  for (std::size_t r = 0; r < regions.size(); ++r) {
    const std::vector<double> own =
        flatten(regions[r], d, regions.size() > 1 ? fmt::format("region {}: ", r) : "");
    flat.insert(flat.end(), own.begin(), own.end());
    if (r < schedule.regions.size())
      flat.back() = non_negative(schedule.regions[r].trend_threshold, "trend_threshold");
  }
  return flat;
}

std::vector<Tuning> region_tunings(const ControllerOptions& options, const Schedule& schedule) {
  std::vector<Tuning> tunings;
  for (const Region& region : schedule.regions)
    tunings.push_back(region.tuning.value_or(options.tuning));
  if (tunings.empty()) tunings.push_back(options.tuning);
  return tunings;
}

}  // namespace deepcgs::detail
