#pragma once

// A sweep's runs, grouped by setting. A setting is a value for each axis that is not a seed. The
// seeds only repeat a setting.

#include <optional>
#include <span>

#include "src/study/config/grid.hpp"
#include "src/study/config/ranking.hpp"
#include "src/study/statistics/distributions.hpp"

namespace deepcgs::detail {

/// A mean with its Student's t interval. The interval is NaN if there is only one replicate.
struct Mean {
  double value = NAN;
  Interval interval{NAN, NAN};
};

class Settings {
 public:
  /// The grid must outlive this object.
  Settings(const Grid& grid, std::int64_t draws, Ranking ranking);

  /// Adds a run, with its value of each of the ranking's metrics.
  void add(std::int64_t run, bool ok, std::span<const double> values);
  /// Ranks the settings once all the runs have been added. Call it before asking for results.
  void finish();

  const Ranking& ranking() const { return ranking_; }
  /// The indices of the grid's axes that are not seeds.
  const std::vector<std::size_t>& axes() const { return axes_; }
  std::int64_t count() const { return count_; }
  /// The number of combinations of the swept seeds, which is 1 if no seed is swept.
  std::int64_t seeds() const { return std::ssize(seed_offsets_); }
  /// Whether both data.seed and monte_carlo.seed have several values.
  bool are_seeds_crossed() const { return last_seeds_ > 1 && last_seeds_ < seed_offsets_.size(); }
  std::int64_t replicates() const { return seeds() > 1 ? seeds() : draws_; }
  std::int64_t first_point(std::int64_t setting) const;
  std::int64_t setting_of(std::int64_t point) const;

  std::int64_t runs(std::int64_t setting) const { return total(runs_, setting); }
  std::int64_t failed(std::int64_t setting) const { return total(failed_, setting); }
  /// The mean is infinitely bad if a run ended early, or gave the metric no finite value.
  Mean mean(std::int64_t setting, std::size_t metric) const;
  double worst(std::int64_t setting, std::size_t metric) const;
  /// The mean of the ranking metric over the runs that finished with a finite value.
  double mean_of_sound_runs(std::int64_t setting) const;
  /// How much worse the setting is than the best one, from differences that are paired by
  /// replicate.
  Mean behind(std::int64_t setting) const;
  /// The mean of the ranking metric, with its sign chosen so that less is better.
  double score(std::int64_t setting) const { return scores_[setting]; }
  /// The settings that have runs, best first. Settings with failures come last.
  const std::vector<std::int64_t>& order() const { return order_; }
  /// Ranks count from 1. A setting without runs has rank 0.
  std::int64_t rank(std::int64_t setting) const { return ranks_[setting]; }
  bool is_on_front(std::int64_t setting) const { return on_front_[setting]; }

  /// For each of axes(), the fraction of the scores' variance that involves the axis, which is its
  /// total Sobol index.
  std::vector<double> effects() const;
  /// The indices of the grid's axes along which no metric changes, seeds included.
  std::vector<std::size_t> idle_axes() const;

 private:
  std::int64_t total(const std::vector<int>& counts, std::int64_t setting) const;
  std::size_t at(std::int64_t point, std::size_t metric) const {
    return point * ranking_.metrics.size() + metric;
  }
  Mean with_interval(double mean, double squares, std::int64_t count) const;
  Mean mean_of(const std::vector<double>& values) const;
  /// Returns the mean over the seeds. `values` has an entry for each of seed_offsets_, which is NaN
  /// if that seed has no runs. Returns nothing if the seeds make no difference, since only the
  /// draws are then replicates.
  std::optional<Mean> over_seeds(const std::vector<double>& values) const;
  Mean signed_mean(std::int64_t setting, std::size_t metric) const;
  void find_front();

  const Grid* grid_;
  std::int64_t draws_;
  Ranking ranking_;
  std::vector<std::size_t> axes_;
  std::int64_t count_ = 1;
  /// The offset of each seed's point from a setting's first point.
  std::vector<std::int64_t> seed_offsets_{0};
  std::size_t last_seeds_ = 1;  ///< The number of values of the last axis that is a seed.

  // These are indexed by point, or by point and metric. Means and worst values have their signs
  // chosen so that less is better.
  std::vector<int> runs_;
  std::vector<int> failed_;
  std::vector<int> sound_runs_;
  std::vector<double> sound_sums_;
  std::vector<double> means_;
  /// Welford's sums of squares, and the worst values. A point with one draw needs neither.
  std::vector<double> squares_;
  std::vector<double> worst_;
  /// The ranking metric for each setting and draw, at the first seed.
  std::vector<double> by_run_;

  std::vector<double> scores_;
  std::vector<std::int64_t> order_;
  std::vector<std::int64_t> ranks_;
  std::vector<bool> on_front_;
  mutable std::pair<std::int64_t, double> last_reach_{0, NAN};
};

}  // namespace deepcgs::detail
