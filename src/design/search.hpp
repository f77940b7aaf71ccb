#pragma once

#include <map>

#include "src/design/candidate.hpp"
#include "src/design/trial.hpp"

namespace deepcgs::detail {

/// A coordinate search on the grid of candidates. It moves along one axis after another, for as
/// long as the trial's cost falls.
class Search {
 public:
  /// The records, the log, the ensemble and the trial must outlive the search.
  Search(const std::vector<Record>& records, const StandardisedLog& log, const Ensemble& ensemble,
         const Trial& trial, Candidates candidates);

  const Candidates& candidates() const { return candidates_; }
  const GridPoint& point() const { return point_; }
  /// Returns the best candidate. If no candidate could be built, throws the InputError of the last
  /// failure.
  Candidate best() const;
  TrialScore score() { return score_at(point_); }
  /// Returns the best candidate's score in another trial.
  TrialScore score_in(const Trial& trial) const;
  std::vector<LoopOutcome> outcomes();

  /// Searches along all the axes, starting from the first guess.
  void explore();
  /// Searches along the given axes from `start`, such as the point where another search ended.
  void refine(GridPoint start, std::initializer_list<SearchAxis> axes);
  /// Scales the weights on the inputs by calm². If the loops then fail, the horizon and the
  /// terminal cost are chosen again.
  void set_calm(double calm);

 private:
  TrialScore score_at(const GridPoint& point);
  TrialRunner& runner_for(const Candidate& candidate, const std::vector<double>& tuning);
  std::vector<double> tuning_of(const Candidate& candidate) const;
  /// Moves to the point if it is clearly better, and returns whether it did.
  bool try_point(const GridPoint& point);
  bool walk(SearchAxis axis);
  /// Tries the longer horizons, with and without a terminal cost, at these distances from the
  /// usual weight on moves.
  void scan(std::initializer_list<int> move_offsets);

  const std::vector<Record>* records_;
  const StandardisedLog* log_;
  const Ensemble* ensemble_;
  const Trial* trial_;
  Candidates candidates_;
  GridPoint point_;
  double calm_ = 1;
  std::map<GridPoint, TrialScore> scores_;
  /// One runner for each pair of horizon and terminal window.
  std::map<std::pair<int, int>, TrialRunner> runners_;
  std::string refusal_;
};

}  // namespace deepcgs::detail
