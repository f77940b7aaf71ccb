#include "src/control/setup/tuning.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "src/base/convexity.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/control/setup/constraints.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A computed weight may be indefinite by this fraction, and is then accepted unchanged.
constexpr double kWeightSlack = 1e-10;

MatrixXd expand_weight(const Values& values, int size, const char* name, const std::string& where) {
  const MatrixXd& given = values.matrix();
  const bool listed =
      std::min(given.rows(), given.cols()) == 1 && (given.size() == 1 || given.size() == size);
  if (!listed && (given.rows() != size || given.cols() != size)) {
    throw OptionError(
        name,
        fmt::format("is {0}×{1}; give one number, a diagonal of {2}, or a {2}×{2} matrix",
                    given.rows(), given.cols(), size),
        where);
  }
  const MatrixXd matrix = listed ? MatrixXd(expand(values, size, name).asDiagonal()) : given;
  MatrixXd symmetric = 0.5 * (matrix + matrix.transpose());
  const Convexity convexity = convexity_of(matrix);
  if (convexity.verdict == Convexity::kAsymmetric)
    throw OptionError(name, "is not symmetric; give (M + Mᵀ)/2", where);
  if (!is_semidefinite(symmetric, kWeightSlack)) {
    // A weight that is given as a diagonal cannot be indefinite through rounding, so it is never
    // repaired.
    if (!listed && convexity.verdict == Convexity::kConvex && convexity.mended)
      return 0.5 * (*convexity.mended + convexity.mended->transpose());
    throw OptionError(
        name, "is indefinite or negative, which would reward errors; make it positive semidefinite",
        where);
  }
  return symmetric;
}

void require_room(const double* lower, const double* upper, int size, const std::string& stem,
                  const std::string& where) {
  for (int c = 0; c < size; ++c) {
    if (lower[c] <= upper[c] && lower[c] < kInfinity && upper[c] > -kInfinity) continue;
    throw OptionError(stem + "_min",
                      fmt::format("is {} and {}_max is {} for channel {} (from 0), which leaves no "
                                  "value; swap or widen them",
                                  lower[c], stem, upper[c], c),
                      where);
  }
}

/// An option's part of a flat tuning.
Eigen::Map<MatrixXd> part_of(std::vector<double>& flat, const Option& option, const Dimensions& d) {
  const int size = option.channels == Channels::none     ? 1
                   : option.channels == Channels::stages ? d.horizon
                   : is_of_inputs(option.channels)       ? d.inputs
                                                         : d.outputs;
  return {flat.data() + TuningLayout(d).*option.offset, size,
          is_weight(option.channels) ? size : 1};
}

}  // namespace

VectorXd expand(const Values& values, int size, const std::string& name, const std::string& where) {
  const MatrixXd& given = values.matrix();
  if (given.hasNaN()) throw OptionError(name, "holds a NaN", where);
  if (given.size() == 1) return VectorXd::Constant(size, given(0));
  if (given.size() != size || std::min(given.rows(), given.cols()) > 1) {
    throw OptionError(
        name,
        fmt::format("has {} values; give one for all{}, or a list of {}", given.size(),
                    name == "stage_weights" ? " stages" : " channels", size),
        where);
  }
  return VectorXd::Map(given.data(), size);
}

std::vector<double> flatten(Tuning tuning, const Dimensions& d, const std::string& where) {
  const Options options = tuning_options(tuning);
  validate(options, where);
  const TuningLayout at(d);
  std::vector<double> flat(at.constraints);
  for (const Option& option : options) {
    if (option.offset == nullptr || at.entries(option.channels) == 0) continue;
    Eigen::Map<MatrixXd> part = part_of(flat, option, d);
    const auto size = static_cast<int>(part.rows());
    if (option.channels == Channels::none)
      part(0) = *std::get<double*>(option.place);
    else if (is_weight(option.channels))
      part = expand_weight(*std::get<Values*>(option.place), size, option.name, where);
    else
      part = expand(*std::get<Values*>(option.place), size, option.name, where);
  }
  require_room(&flat[at.u_min], &flat[at.u_max], d.inputs, "u", where);
  require_room(&flat[at.du_min], &flat[at.du_max], d.inputs, "du", where);
  require_room(&flat[at.y_min], &flat[at.y_max], d.outputs, "y", where);
  append_constraints(tuning.constraints, d, where, flat);
  return flat;
}

Tuning unflatten(std::vector<double> flat, const Dimensions& d) {
  Tuning tuning;
  for (const Option& option : tuning_options(tuning)) {
    if (option.offset == nullptr) continue;
    if (option.channels == Channels::none)
      *std::get<double*>(option.place) = part_of(flat, option, d)(0);
    else
      *std::get<Values*>(option.place) = part_of(flat, option, d);
  }
  return tuning;
}

std::vector<double> flatten(const std::vector<Tuning>& regions, Schedule schedule,
                            const Dimensions& d) {
  validate(switching_options(schedule));
  if (!(schedule.sample_time > 0 && is_finite(schedule.sample_time)))
    throw OptionError("sample_time", "must be above 0");
  std::vector<double> flat = {schedule.sample_time, schedule.blend_time, schedule.reverse_dwell,
                              schedule.trend_hysteresis};
  for (const double value : expand(schedule.hysteresis, d.signals, "hysteresis"))
    flat.push_back(value);
  for (const double value : expand(schedule.band, d.signals, "band")) flat.push_back(value);
  for (std::size_t r = 0; r < regions.size(); ++r) {
    std::vector<double> own =
        flatten(regions[r], d, regions.size() > 1 ? fmt::format("region {}", r) : "");
    const double threshold = r < schedule.regions.size() ? schedule.regions[r].trend_threshold : 0;
    if (!(threshold >= 0 && is_finite(threshold)))
      throw OptionError("trend_threshold", "must be finite and at least 0");
    own[TuningLayout(d).trend_threshold] = threshold;
    flat.insert(flat.end(), own.begin(), own.end());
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
  if (options.method == Method::deepc_gs || options.method == Method::arx) return;
  const Dimensions d{inputs, outputs, options.t_ini, options.horizon};
  const Offset numbers = TuningLayout(d).constraints;
  const std::vector<Tuning> tunings = region_tunings(options, schedule);
  std::vector<double> mean = flatten(tunings.front(), d);
  for (std::size_t region = 1; region < tunings.size(); ++region) {
    const std::vector<double> own = flatten(tunings[region], d);
    if (!std::equal(own.begin() + numbers, own.end(), mean.begin() + numbers, mean.end()))
      throw OptionError("constraints",
                        "differ between the regions, but this method has only one region; give "
                        "every region the same constraints");
    for (Offset k = 0; k < numbers; ++k)
      mean[k] += is_finite(mean[k]) ? (own[k] - mean[k]) / static_cast<double>(region + 1) : 0;
  }
  options.tuning = unflatten(mean, d);
  options.tuning.constraints = tunings.front().constraints;
  require_supported(options, d, mean);
  schedule = {.sample_time = schedule.sample_time};
}

void require_supported(const ControllerOptions& options, const Dimensions& d,
                       std::span<const double> flat) {
  const TuningLayout at(d);
  const double* tuning = flat.data();
  if (!(options.bounded_target && options.offset_free) &&
      !Eigen::VectorXd::Map(tuning + at.u_cost, d.inputs).isZero(0))
    throw OptionError("u_cost", "needs offset_free and bounded_target");
  const auto limited = [&](int first, int count) {
    return std::any_of(tuning + first, tuning + first + count, is_finite);
  };
  if (options.method == Method::rokdeepc &&
      (limited(at.du_min, d.inputs) || limited(at.du_max, d.inputs) ||
       limited(at.y_min, d.outputs) || limited(at.y_max, d.outputs))) {
    throw OptionError(
        "method", "rokdeepc keeps only u_min and u_max; remove du_min, du_max, y_min and y_max");
  }
  if (options.method != Method::rokdeepc) return;
  if (std::ssize(flat) > at.constraints)
    throw OptionError("constraints", "cannot be kept by the method rokdeepc, which solves no QP");
  if (!(VectorXd::Map(tuning + at.stage_weights, d.horizon).array() == 1).all())
    throw OptionError("stage_weights",
                      "cannot be used by the method rokdeepc, which weighs all stages alike");
}

}  // namespace deepcgs::detail
