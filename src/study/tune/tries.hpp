#pragma once

// The settings that a search has tried, their scores, and tries.csv, which is its journal.

#include <cmath>
#include <deque>

#include "src/study/config/formula.hpp"
#include "src/study/results/result_folder.hpp"
#include "src/study/tune/plan.hpp"

namespace deepcgs::detail {

inline constexpr const char* kFreshFolder = "fresh";

/// The statistics of one setting's runs.
struct Score {
  /// The mean of the objective. A failed run counts as w + |w|, where w is the worst value of the
  /// other runs. The mean is infinite if all the runs failed, and NaN until they have been run.
  double objective = NAN;
  double failure_rate = NAN;
  std::vector<double> limited{};  ///< The statistic of each limit.

  bool is_known() const { return !std::isnan(objective); }
  /// Returns zero within the limits, and otherwise a value that grows with the distance from them.
  double violation(const TunePlan& plan) const;
};

struct Try {
  int round = 0;
  Setting setting;
  Score score{};
};

/// Scores the settings of a study whose runs are those of each setting in turn.
class Scorer {
 public:
  /// Throws InputError for a formula that cannot be computed from the columns of the study's
  /// results.
  Scorer(const TunePlan& plan, Names columns, std::vector<Setting> settings,
         std::int64_t runs_each);

  void add(const RunResult& result);
  /// A run that was not added counts as failed.
  std::vector<Score> scores() const;

 private:
  const TunePlan* plan_;
  /// The formula of the objective, and then that of each limit. Their variables are the columns,
  /// followed by the tuned keys.
  std::deque<Formula> formulas_;
  std::vector<Setting> settings_;
  std::int64_t runs_each_;
  /// A row for each formula and a column for each run. A failed run has NaN.
  Eigen::MatrixXd values_;
};

/// The score of a setting that the study refuses.
Score refused_score(const TunePlan& plan);

/// Returns the try that breaks the limits least, and among those the one with the lowest objective.
/// Returns null if no try has a score.
const Try* best_of(const TunePlan& plan, const std::vector<Try>& tries);

/// The settings that are run again in `kFreshFolder`: the study's own, and then the best if it
/// differs.
std::vector<Setting> finalists(const TunePlan& plan, const std::vector<Try>& tries);

void write_tries(const TunePlan& plan, const std::vector<Try>& tries,
                 const std::filesystem::path& folder);
/// Returns no tries if there is no file. Throws InputError if the file is damaged.
std::vector<Try> read_tries(const TunePlan& plan, const std::filesystem::path& folder);

}  // namespace deepcgs::detail
