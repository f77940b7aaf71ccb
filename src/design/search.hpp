#pragma once

#include <map>

#include "src/design/candidate.hpp"
#include "src/design/trial.hpp"

namespace deepcgs::detail {

/// Walks up and down one ladder after another, for as long as the trial's cost falls.
class Search {
 public:
  /// The records, the log, the ensemble and the trial must outlive it.
  Search(const std::vector<Record>& records, const Evidence& log, const Ensemble& ensemble,
         const Trial& trial, Candidates candidates);

  const Candidates& candidates() const { return candidates_; }
  const Rungs& rungs() const { return rungs_; }
  /// Throws the InputError of its last failure if no candidate could be built.
  Candidate best() const;
  TrialScore score() { return score_at(rungs_); }
  std::vector<LoopOutcome> outcomes();
  int tried() const { return static_cast<int>(scores_.size()); }

  /// Over all the ladders, from the first guess.
  void explore();
  /// Over those ladders, from where another search ended.
  void refine(Rungs start, std::initializer_list<Ladder> ladders);
  /// Scales the weights. If the loops then fail, it chooses the horizon anew.
  void set_calm(double calm);

 private:
  TrialScore score_at(const Rungs& rungs);
  TrialRunner& runner_for(const Candidate& candidate, const std::vector<double>& tuning);
  std::vector<double> tuning_of(const Candidate& candidate) const;
  /// Moves there if that is clearly better.
  bool try_rungs(const Rungs& rungs);
  bool walk(Ladder ladder);
  /// Tries the longer horizons, with and without a terminal cost, at these distances from the
  /// usual weight on moves.
  void scan(std::initializer_list<int> move_rungs);

  const std::vector<Record>* records_;
  const Evidence* log_;
  const Ensemble* ensemble_;
  const Trial* trial_;
  Candidates candidates_;
  Rungs rungs_;
  double calm_ = 1;
  std::map<Rungs, TrialScore> scores_;
  std::map<std::pair<int, int>, TrialRunner> runners_;  ///< By horizon and terminal window.
  std::string refusal_;
};

}  // namespace deepcgs::detail
