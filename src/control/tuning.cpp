#include "src/control/tuning.hpp"

#include <fmt/format.h>

#include <algorithm>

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

void apply_method(int inputs, int outputs, ControllerOptions& options, Schedule& schedule) {
  if (options.method == Method::deepc_gs) return;
  const KernelOptions& kernel = options.kernel;
  const auto positive = [](double value, const char* name) {
    require(value > 0 && is_finite(value), name, "must be finite and above 0");
  };
  positive(kernel.width, "kernel_width");
  positive(kernel.gamma, "kernel_gamma");
  positive(kernel.lambda_k, "lambda_k");
  positive(kernel.lambda_g, "kernel_lambda_g");
  positive(kernel.iterations, "kernel_iterations");
  require(kernel.rank >= 1 && kernel.rank <= 10000, "kernel_rank", "must be from 1 to 10000");
  const KoopmanOptions& koopman = options.koopman;
  require(koopman.degree >= 1 && koopman.degree <= 10, "koopman_degree", "must be from 1 to 10");
  require(koopman.delays >= 0 && koopman.delays < std::max(options.t_ini, 1), "koopman_delays",
          "must be at least 0 and below t_ini");
  require(koopman.ridge >= 0 && is_finite(koopman.ridge), "koopman_ridge",
          "must be finite and at least 0");

  const Dimensions d{inputs, outputs};
  const TuningLayout at(d);
  std::vector<double> mean(at.size);
  double count = 0;
  for (const Tuning& tuning : region_tunings(options, schedule)) {
    const std::vector<double> own = flatten(tuning, d);
    count += 1;
    for (int k = 0; k < at.size; ++k)
      mean[k] += is_finite(mean[k]) ? (own[k] - mean[k]) / count : 0;
  }
  const auto part = [&](int first, int rows, int columns = 1) {
    return Values(MatrixXd::Map(&mean[first], rows, columns));
  };
  options.tuning = {part(at.q, outputs, outputs),
                    part(at.r, inputs, inputs),
                    part(at.s, inputs, inputs),
                    mean[at.lambda_g],
                    mean[at.lambda_y],
                    mean[at.lambda_u],
                    part(at.u_setpoint, inputs),
                    part(at.u_min, inputs),
                    part(at.u_max, inputs),
                    part(at.du_min, inputs),
                    part(at.du_max, inputs),
                    part(at.y_min, outputs),
                    part(at.y_max, outputs),
                    part(at.y_penalty, outputs)};
  require_supported(options.method, d, mean.data());
  schedule = {.sample_time = schedule.sample_time};
}

void require_supported(Method method, const Dimensions& d, const double* tuning) {
  const TuningLayout at(d);
  require(method != Method::rokdeepc ||
              std::none_of(tuning + at.du_min, tuning + at.y_penalty, is_finite),
          "method", "rokdeepc keeps only u_min and u_max; remove du_min, du_max, y_min and y_max");
}

}  // namespace deepcgs::detail
