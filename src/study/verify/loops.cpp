#include "src/study/verify/loops.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "src/study/statistics/points.hpp"

namespace deepcgs::detail {
namespace {

/// At most this many loops are offered at once. That bounds their memory, and is enough to fill a
/// GPU.
constexpr std::int64_t kMostOffered = 1 << 16;
/// The tolerance for stored draws, since another processor may round the distribution functions
/// differently.
constexpr double kSameDrawFraction = 1e-6;

bool is_within_ranges(const MonteCarloPlan& laws, const GivenRun& loop) {
  for (Eigen::Index k = 0; k < loop.drawn.size(); ++k) {
    const Draw& draw = laws.draws[k];
    if (!draw.column && std::abs(draw.law.fraction_of(loop.drawn[k]) - 0.5) > 0.5 + 1e-9)
      return false;
  }
  return true;
}

}  // namespace

VerifiedLoops::VerifiedLoops(const StudyFile& study, const VerifyPlan& plan)
    : setup_(&study.first()), plan_(&plan), rows_(study, true), metrics_(setup_->metric_names) {
  metrics_.insert(metrics_.end(), {"rmse", "input_energy", "max_error"});
  const auto keep = [&](const std::string& name) {
    columns_.push_back(std::ranges::find(rows_.columns(), name) - rows_.columns().begin());
  };
  for (const Requirement& requirement : requirements())
    first_parts_.push_back(parts() + requirement.parts());
  for (const std::string& name : metrics_) keep(name);
  for (const Draw& draw : laws().draws) keep("drawn." + draw.name);
  Sampler sampler(laws().seed, 2);
  for (Eigen::Index row = 0; row < (laws().file ? laws().file->values.rows() : 1); ++row) {
    shuffled_rows_.push_back(row);
    std::swap(shuffled_rows_[row], shuffled_rows_[sampler.below(row + 1)]);
  }
  worst_.resize(parts());
  extremes_.resize(2 * metrics_.size());
}

bool VerifiedLoops::has_noise() const {
  const auto any = [](const auto& list, const auto& value_of) {
    return std::ranges::any_of(
        list, [](auto value) { return value > 0; }, value_of);
  };
  return any(laws().sensor_noise, std::identity()) || any(laws().process_noise, std::identity()) ||
         laws().redraws_data() || any(setup_->scenario.sensors, &Sensor::dropout) ||
         std::ranges::any_of(laws().draws, &Draw::is_dropout);
}

std::vector<Eigen::Index> VerifiedLoops::lawful_draws() const {
  std::vector<Eigen::Index> indices;
  for (Eigen::Index k = 0; k < std::ssize(laws().draws); ++k) {
    if (!laws().draws[k].column) indices.push_back(k);
  }
  return indices;
}

void VerifiedLoops::add(const RunResult& result) {
  if (result.run < 0 || result.run >= plan_->budget) return;
  table_.resize(std::max<std::size_t>(table_.size(), (result.run + 1) * width()), NAN);
  double* row = &table_[result.run * width()];
  for (const std::vector<double>& margins : rows_.margins_of(result))
    row = std::ranges::copy(margins, row).out;
  for (std::size_t k = 0; k < columns_.size(); ++k) row[k] = result.numbers.at(columns_[k]);
  if (result.failed) std::fill_n(row, metrics_.size(), NAN);
  row[columns_.size()] = result.failed ? 1 : 0;
}

std::int64_t VerifiedLoops::run(std::int64_t count,
                                const std::function<GivenRun(std::int64_t)>& make) {
  const std::int64_t first = used_;
  if (first + count > plan_->budget) throw std::logic_error("an analysis overran verify.budget");
  const std::string population = plan_->population();
  while (used_ < first + count) {
    std::vector<GivenRun> loops;
    for (std::int64_t k = used_ - first; k < std::min(count, used_ - first + kMostOffered); ++k) {
      GivenRun& loop = loops.emplace_back(make(k));
      if (by_analysis_[loop.analysis]++ < setup_->scenario.kept_trajectories)
        loop.recorded = loop.recorded || loop.analysis == population;
    }
    offer_(used_, loops);
    for (const GivenRun& loop : loops) note(used_++, loop);
  }
  return first;
}

double VerifiedLoops::least_margin(std::int64_t run, std::size_t first, std::size_t last) const {
  double least = HUGE_VAL;
  for (std::size_t part = first; part < last; ++part) least = std::min(least, at(run, part));
  return least;
}

const VerifiedLoops::Extreme& VerifiedLoops::worst(std::size_t requirement) const {
  const std::size_t first = first_part(requirement);
  return *std::ranges::min_element(
      std::span(worst_).subspan(first, first_part(requirement + 1) - first), {}, &Extreme::value);
}

void VerifiedLoops::require_stored(std::int64_t run, const GivenRun& loop) const {
  const Eigen::RowVectorXd values = loop.values_for(*setup_);
  bool same = true;
  for (Eigen::Index k = 0; k < values.size(); ++k) {
    const double stored = at(run, width() - 1 - values.size() + k);
    const Law& law = laws().draws[k].law;
    const double unit = std::abs(stored) + (law.kind == Law::kLogNormal ? 0 : law.spread);
    same =
        same && (stored == values[k] || std::abs(stored - values[k]) <= kSameDrawFraction * unit);
  }
  if (same) return;
  throw InputError(fmt::format(
      "cannot resume, as run {} of summary.csv is not the loop that this verification needs there. "
      "The file was edited, or is from another release; give a new folder",
      run));
}

void VerifiedLoops::note(std::int64_t run, const GivenRun& loop) {
  require_stored(run, loop);
  if (!loop.varied.empty() || loop.analysis == kTrajectoryAnalysis) return;
  ended_early_ += at(run, width() - 1) != 0 ? 1 : 0;
  if (loop.draw == GivenRun::kNoNoise) return;
  const auto challenge = [&](Extreme& extreme, double value) {
    if (value < extreme.value || (extreme.loop.analysis.empty() && !is_nan(value)))
      extreme = {loop, value};
  };
  if (!plan_->does[VerifyPlan::kWorstCase] || is_within_ranges(laws(), loop)) {
    for (std::size_t k = 0; k < worst_.size(); ++k) challenge(worst_[k], at(run, k));
  } else if (loop.analysis != kChainAnalysis && !passes(run)) {
    ++failures_beyond_ranges_;
  }
  if (loop.analysis != plan_->population()) return;
  for (std::size_t k = 0; k < extremes_.size(); ++k)
    challenge(extremes_[k], (k % 2 == 0 ? 1 : -1) * metric(run, k / 2));
}

}  // namespace deepcgs::detail
