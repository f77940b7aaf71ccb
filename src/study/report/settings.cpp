#include "src/study/report/settings.hpp"

#include <algorithm>
#include <utility>

namespace deepcgs::detail {
namespace {

/// Means that differ by less than this fraction differ only by a solver's rounding.
constexpr double kSameMeanFraction = 1e-9;

}  // namespace

Settings::Settings(const Grid& grid, std::int64_t draws, Ranking ranking)
    : grid_(&grid),
      draws_(draws),
      ranking_(std::move(ranking)),
      runs_(grid.points()),
      failed_(runs_),
      sound_runs_(runs_),
      sound_sums_(runs_.size()),
      means_(at(grid.points(), 0)),
      squares_(draws > 1 ? means_.size() : 0),
      worst_(squares_.size(), -HUGE_VAL) {
  for (std::size_t axis = 0; axis < grid.axes().size(); ++axis) {
    const Axis& own = grid.axes()[axis];
    if (own.key != "data.seed" && own.key != "monte_carlo.seed") {
      axes_.push_back(axis);
      count_ *= std::ssize(own.values);
      continue;
    }
    last_seeds_ = own.values.size();
    const std::vector<std::int64_t> earlier = std::exchange(seed_offsets_, {});
    for (const std::int64_t offset : earlier) {
      for (std::int64_t k = 0; k < std::ssize(own.values); ++k)
        seed_offsets_.push_back(offset + k * grid.stride(axis));
    }
  }
  if (draws > 1 && count_ > 1) by_run_.assign(count_ * draws, NAN);
}

std::int64_t Settings::first_point(std::int64_t setting) const {
  std::int64_t point = 0;
  for (auto axis = axes_.rbegin(); axis != axes_.rend(); ++axis) {
    const std::int64_t values = std::ssize(grid_->axes()[*axis].values);
    point += setting % values * grid_->stride(*axis);
    setting /= values;
  }
  return point;
}

std::int64_t Settings::setting_of(std::int64_t point) const {
  std::size_t setting = 0;
  for (const std::size_t axis : axes_)
    setting = setting * grid_->axes()[axis].values.size() + grid_->index(point, axis);
  return static_cast<std::int64_t>(setting);
}

void Settings::add(std::int64_t run, bool ok, std::span<const double> values) {
  const std::int64_t point = run / draws_;
  const double count = ++runs_[point];
  failed_[point] += ok ? 0 : 1;
  for (std::size_t metric = 0; metric < values.size(); ++metric) {
    const bool known =
        (ok || ranking_.metrics[metric] == "passed") && std::isfinite(values[metric]);
    const double value = known ? ranking_.signs[metric] * values[metric] : HUGE_VAL;
    double& mean = means_[at(point, metric)];
    const double change = value - mean;
    mean = std::isfinite(change) ? mean + change / count : HUGE_VAL;
    if (draws_ > 1) {
      squares_[at(point, metric)] += change * (value - mean);
      worst_[at(point, metric)] = std::max(worst_[at(point, metric)], value);
    }
    if (metric != ranking_.by) continue;
    if (!by_run_.empty() && first_point(setting_of(point)) == point)
      by_run_[setting_of(point) * draws_ + run % draws_] = value;
    sound_runs_[point] += known ? 1 : 0;
    sound_sums_[point] += known ? values[metric] : 0;
  }
}

std::int64_t Settings::total(const std::vector<int>& counts, std::int64_t setting) const {
  const std::int64_t first = first_point(setting);
  std::int64_t sum = 0;
  for (const std::int64_t offset : seed_offsets_) sum += counts[first + offset];
  return sum;
}

Mean Settings::with_interval(double mean, double squares, std::int64_t count) const {
  if (count == 0) return {};
  if (count == 1 || !std::isfinite(mean)) return {mean};
  const auto size = static_cast<double>(count);
  if (last_reach_.first != count) last_reach_ = {count, student_reach(size - 1)};
  const double reach = last_reach_.second * std::sqrt(squares / (size - 1) / size);
  return {mean, {mean - reach, mean + reach}};
}

Mean Settings::mean_of(const std::vector<double>& values) const {
  const auto all = Eigen::ArrayXd::Map(values.data(), std::ssize(values));
  const double mean = values.empty() ? 0 : all.mean();
  return with_interval(mean, (all - mean).square().sum(), all.size());
}

// Runs that share a seed are not independent. So where two kinds of seed are crossed, each kind
// gives an interval over the means of its own values, and the wider interval is used.
std::optional<Mean> Settings::over_seeds(const std::vector<double>& values) const {
  std::vector<double> known;
  std::ranges::remove_copy_if(values, std::back_inserter(known),
                              [](double v) { return std::isnan(v); });
  Mean found = mean_of(known);
  if (!std::isfinite(found.value)) return found;
  const auto [least, most] = std::ranges::minmax(known);
  if (most - least <= kSameMeanFraction * std::abs(most) && !std::isnan(values.front()) &&
      draws_ > 1)
    return std::nullopt;
  if (!are_seeds_crossed()) return found;
  double reach = NAN;
  const auto table = Eigen::ArrayXXd::Map(values.data(), static_cast<Eigen::Index>(last_seeds_),
                                          static_cast<Eigen::Index>(values.size() / last_seeds_));
  for (const Eigen::ArrayXXd& own : {Eigen::ArrayXXd(table), Eigen::ArrayXXd(table.transpose())}) {
    std::vector<double> means;
    for (const auto& row : own.rowwise()) {
      if (const auto count = static_cast<double>(row.isFinite().count()); count > 0)
        means.push_back(row.isFinite().select(row, 0).sum() / count);
    }
    const Mean margin = mean_of(means);
    reach = std::fmax(reach, margin.interval[1] - margin.value);
  }
  return Mean{found.value, {found.value - reach, found.value + reach}};
}

Mean Settings::signed_mean(std::int64_t setting, std::size_t metric) const {
  const std::int64_t first = first_point(setting);
  if (seeds() > 1) {
    std::vector<double> of_seeds;
    of_seeds.reserve(seed_offsets_.size());
    for (const std::int64_t offset : seed_offsets_)
      of_seeds.push_back(runs_[first + offset] > 0 ? means_[at(first + offset, metric)] : NAN);
    if (const std::optional<Mean> found = over_seeds(of_seeds)) return *found;
  }
  return with_interval(means_[at(first, metric)], draws_ > 1 ? squares_[at(first, metric)] : 0,
                       runs_[first]);
}

Mean Settings::mean(std::int64_t setting, std::size_t metric) const {
  Mean found = signed_mean(setting, metric);
  if (ranking_.signs[metric] < 0)
    found = {0 - found.value, {0 - found.interval[1], 0 - found.interval[0]}};
  if (ranking_.metrics[metric] != "passed" || std::isnan(found.interval[0])) return found;
  // Student's interval for a proportion can leave [0, 1], and has no width if all the runs agree,
  // so Wilson's interval is used too.
  const auto trials = static_cast<double>(std::max(draws_, seeds()));
  const Interval wilson = wilson_interval(std::clamp(found.value, 0.0, 1.0) * trials, trials);
  if (seeds() == 1) return {found.value, wilson};
  return {found.value,
          {std::clamp(found.interval[0], 0.0, wilson[0]),
           std::clamp(found.interval[1], wilson[1], 1.0)}};
}

double Settings::worst(std::int64_t setting, std::size_t metric) const {
  const std::int64_t first = first_point(setting);
  double found = NAN;
  for (const std::int64_t offset : seed_offsets_) {
    if (runs_[first + offset] > 0)
      found = std::fmax(found, (draws_ > 1 ? worst_ : means_)[at(first + offset, metric)]);
  }
  return ranking_.signs[metric] * found + 0.0;
}

double Settings::mean_of_sound_runs(std::int64_t setting) const {
  const std::int64_t first = first_point(setting);
  double sum = 0;
  for (const std::int64_t offset : seed_offsets_) sum += sound_sums_[first + offset];
  return sum / static_cast<double>(total(sound_runs_, setting));
}

Mean Settings::behind(std::int64_t setting) const {
  if (ranks_[setting] == 0 || std::isinf(scores_[order_.front()])) return {};
  const std::int64_t own = first_point(setting);
  const std::int64_t best = first_point(order_.front());
  std::vector<double> differences;
  if (seeds() > 1) {
    for (const std::int64_t offset : seed_offsets_) {
      const bool paired = runs_[own + offset] > 0 && runs_[best + offset] > 0;
      differences.push_back(paired ? means_[at(own + offset, ranking_.by)] -
                                         means_[at(best + offset, ranking_.by)]
                                   : NAN);
    }
    if (const std::optional<Mean> found = over_seeds(differences)) return *found;
    differences.clear();
  }
  if (by_run_.empty())
    return with_interval(scores_[setting] - scores_[order_.front()], 0, runs_[own]);
  for (std::int64_t draw = 0; draw < draws_; ++draw)
    differences.push_back(by_run_[setting * draws_ + draw] -
                          by_run_[order_.front() * draws_ + draw]);
  std::erase_if(differences, [](double value) { return std::isnan(value); });
  return mean_of(differences);
}

void Settings::finish() {
  const double sign = ranking_.signs[ranking_.by];
  for (std::int64_t setting = 0; setting < count_; ++setting) {
    scores_.push_back(sign * mean(setting, ranking_.by).value);
    if (runs(setting) > 0) order_.push_back(setting);
  }
  // Settings with failures are ordered by their fraction of failed runs, and then by the mean of
  // their other runs.
  std::ranges::stable_sort(order_, {}, [&](std::int64_t setting) {
    if (std::isfinite(scores_[setting])) return std::pair(0.0, scores_[setting]);
    const auto sound = static_cast<double>(total(sound_runs_, setting));
    return std::pair(1 - sound / static_cast<double>(runs(setting)),
                     sound > 0 ? sign * mean_of_sound_runs(setting) : 0);
  });
  ranks_.resize(count_);
  for (std::int64_t k = 0; k < std::ssize(order_); ++k) ranks_[order_[k]] = k + 1;
  find_front();
}

// The settings are sorted by the first metric. A setting is on the front if it beats all earlier
// ones in the second metric, or equals the previous setting of the front in both.
void Settings::find_front() {
  using Pair = std::array<double, 2>;
  std::vector<std::pair<Pair, std::int64_t>> sorted;
  sorted.reserve(order_.size());
  for (const std::int64_t setting : order_) {
    const auto value = [&](std::size_t metric) {
      return ranking_.signs[metric] * mean(setting, metric).value;
    };
    const Pair own = {value(ranking_.pareto[0]), value(ranking_.pareto[1])};
    if (std::isfinite(own[0] + own[1] + scores_[setting]) && failed(setting) == 0)
      sorted.emplace_back(own, setting);
  }
  std::ranges::sort(sorted);
  on_front_.resize(count_);
  for (Pair last = {HUGE_VAL, HUGE_VAL}; const auto& [own, setting] : sorted) {
    if (own[1] < last[1] || own == last) {
      on_front_[setting] = true;
      last = own;
    }
  }
}

// On a full grid, an axis's total Sobol index is the mean variance along the axis divided by the
// whole variance. Positive scores enter as logarithms, so that a few very bad settings do not
// dominate. A setting with failures counts as the worst of the others.
std::vector<double> Settings::effects() const {
  Eigen::ArrayXd values = Eigen::ArrayXd::Map(scores_.data(), count_);
  const double highest = values.isFinite().select(values, -HUGE_VAL).maxCoeff();
  const double lowest = values.isFinite().select(values, HUGE_VAL).minCoeff();
  std::vector<double> shares(axes_.size());
  if (std::isinf(highest)) return shares;
  const bool varies = highest - lowest > kSameMeanFraction * std::abs(highest);
  if (!varies && !values.isInf().any()) return shares;
  values = values.isFinite().select(values, varies ? highest : highest + std::abs(highest) + 1);
  if (lowest > 0) values = values.log();
  const double whole = (values - values.mean()).square().sum();
  for (std::int64_t stride = count_, k = 0; k < std::ssize(axes_); ++k) {
    const std::int64_t length = std::ssize(grid_->axes()[axes_[k]].values);
    stride /= length;
    for (std::int64_t line = 0; line < count_ / length; ++line) {
      const auto along =
          values(Eigen::seqN(line / stride * stride * length + line % stride, length, stride));
      shares[k] += (along - along.mean()).square().sum() / whole;
    }
  }
  return shares;
}

std::vector<std::size_t> Settings::idle_axes() const {
  std::vector<std::size_t> idle;
  for (std::size_t axis = 0; axis < grid_->axes().size(); ++axis) {
    const std::int64_t stride = grid_->stride(axis);
    bool same = grid_->axes()[axis].values.size() > 1;
    bool any = false;
    for (std::int64_t point = 0; same && point < grid_->points(); ++point) {
      if (grid_->index(point, axis) == 0) continue;
      for (std::size_t metric = 0; metric < ranking_.metrics.size(); ++metric) {
        const double own = means_[at(point, metric)];
        const double before = means_[at(point - stride, metric)];
        same =
            same && (own == before || std::abs(own - before) < kSameMeanFraction * std::abs(own));
      }
      any = any || failed_[point] < runs_[point];
    }
    if (same && any) idle.push_back(axis);
  }
  return idle;
}

}  // namespace deepcgs::detail
