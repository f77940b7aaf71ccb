#pragma once

// The settings that a search has tried, their scores, and tries.csv, which is its journal.

#include <cmath>
#include <deque>

#include "src/study/config/formula.hpp"
#include "src/study/results/result_folder.hpp"
#include "src/study/tune/plan.hpp"

namespace deepcgs::detail {

inline constexpr const char* kFreshFolder = "fresh";

/// Over the runs of one setting.
struct Score {
  /// The mean, in which a failed run counts as the worst of the others plus its size. It is
  /// infinite if they all failed, and NaN until they have been run.
  double objective = NAN;
  double failure_rate = NAN;
  std::vector<double> limited{};  ///< The statistic of each limit.

  bool is_known() const { return !std::isnan(objective); }
  /// Zero within the limits, and otherwise larger the further outside them it is.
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
  /// Throws InputError for a formula that the columns of the study's results do not serve.
  Scorer(const TunePlan& plan, Names columns, std::vector<Setting> settings,
         std::int64_t runs_each);

  void add(const RunResult& result);
  /// A run that was not added counts as failed.
  std::vector<Score> scores() const;

 private:
  const TunePlan* plan_;
  /// The objective, and then each limit's. Their variables are the columns and then the tuned keys.
  std::deque<Formula> formulas_;
  std::vector<Setting> settings_;
  std::int64_t runs_each_;
  Eigen::MatrixXd values_;  ///< By formula, then run. They are NaN for a run that failed.
};

/// That of a setting which the study refuses.
Score refused_score(const TunePlan& plan);

/// Limits come first, and then the objective. Null if none has a score.
const Try* best_of(const TunePlan& plan, const std::vector<Try>& tries);

/// The settings that `kFreshFolder` runs: the study's own, and then the best if that is another.
std::vector<Setting> finalists(const TunePlan& plan, const std::vector<Try>& tries);

void write_tries(const TunePlan& plan, const std::vector<Try>& tries,
                 const std::filesystem::path& folder);
/// Empty if there is no file. Throws InputError for one that is not as it was written.
std::vector<Try> read_tries(const TunePlan& plan, const std::filesystem::path& folder);

}  // namespace deepcgs::detail
