#include "src/design/search.hpp"

#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// Of the cost, which is about the logarithm of the error. A smaller gain may be the luck of the
/// trial's noise, and is not worth leaving the usual setting for.
constexpr double kClearGain = 0.005;
constexpr int kMostRounds = 3;
/// A loop that leaves more of its errors unsettled is slow.
constexpr double kSlowShare = 0.1;

}  // namespace

Search::Search(const std::vector<Record>& records, const Evidence& log, const Ensemble& ensemble,
               const Trial& trial, Candidates candidates)
    : records_(&records),
      log_(&log),
      ensemble_(&ensemble),
      trial_(&trial),
      candidates_(std::move(candidates)),
      rungs_(candidates_.first_guess()) {}

Candidate Search::best() const {
  if (runners_.empty()) throw InputError(refusal_);
  return candidates_.at(rungs_, calm_);
}

std::vector<double> Search::tuning_of(const Candidate& candidate) const {
  return flatten(region_tunings(candidate.options, candidate.schedule), candidate.schedule,
                 dimensions_of(log_->inputs, log_->outputs, candidate.options, candidate.schedule));
}

TrialRunner& Search::runner_for(const Candidate& candidate, const std::vector<double>& tuning) {
  const std::pair key(candidate.options.horizon, candidate.options.terminal_window);
  if (!runners_.contains(key)) {
    ControllerOptions options = candidate.options;
    options.online_columns = 0;
    const auto bank = std::make_shared<Bank>(*records_, options, candidate.schedule);
    Needs needs(bank->d);
    needs.include_all(bank->d, tuning);
    runners_.try_emplace(key, *log_, *ensemble_, *trial_, make_program(bank, options, needs),
                         SolverSettings());
  }
  return runners_.at(key);
}

TrialScore Search::score_at(const Rungs& rungs) {
  const auto [found, fresh] = scores_.try_emplace(rungs);
  if (!fresh) return found->second;
  try {
    const Candidate candidate = candidates_.at(rungs, calm_);
    const std::vector<double> tuning = tuning_of(candidate);
    TrialRunner& runner = runner_for(candidate, tuning);
    found->second = runner.score(runner.run(tuning));
  } catch (const InputError& error) {
    refusal_ = error.what();
  }
  return found->second;
}

std::vector<LoopOutcome> Search::outcomes() {
  const Candidate candidate = best();
  const std::vector<double> tuning = tuning_of(candidate);
  return runner_for(candidate, tuning).run(tuning);
}

bool Search::try_rungs(const Rungs& rungs) {
  const double present = score().cost();
  if (!(score_at(rungs).cost() < present - kClearGain)) return false;
  rungs_ = rungs;
  return true;
}

bool Search::walk(Ladder ladder) {
  const int first = rungs_.at(ladder);
  for (const int direction : {1, -1}) {
    // Where every loop fails there is no slope, so it looks further.
    for (Rungs next = rungs_;
         (next.at(ladder) += direction) >= 0 && next.at(ladder) < candidates_.rungs_on(ladder);) {
      if (!try_rungs(next) && is_finite(score().cost())) break;
    }
    if (rungs_.at(ladder) != first) return true;
  }
  return false;
}

void Search::scan(std::initializer_list<int> move_rungs) {
  const Rungs first = candidates_.first_guess();
  Rungs next = first;
  for (; next[kHorizon] < candidates_.rungs_on(kHorizon); ++next[kHorizon]) {
    for (const int terminal : {0, candidates_.rungs_on(kTerminal) - 1}) {
      next[kTerminal] = terminal;
      for (const int offset : move_rungs) {
        next[kMoves] = std::clamp(first[kMoves] + offset, 0, candidates_.rungs_on(kMoves) - 1);
        try_rungs(next);
      }
    }
  }
}

void Search::explore() {
  // An unstable or inverse response needs a long plan and light weights at once, and one ladder at
  // a time would not find that.
  if (!(score().unsettled() < kSlowShare)) scan({0, -3});
  if (!is_finite(score().cost())) scan({-6, 3, 6});
  refine(rungs_, {kPenalty, kMoves, kHorizon, kTerminal, kLevel, kOffsetGain, kHysteresis, kBlend});
}

void Search::refine(Rungs start, std::initializer_list<Ladder> ladders) {
  for (int ladder = 0; ladder < kLadders; ++ladder)
    rungs_.at(ladder) =
        std::min(start.at(ladder), candidates_.rungs_on(static_cast<Ladder>(ladder)) - 1);
  score();
  bool moved = true;
  for (int round = 0; moved && round < kMostRounds; ++round) {
    moved = false;
    for (const Ladder ladder : ladders) moved = walk(ladder) || moved;
  }
}

void Search::set_calm(double calm) {
  if (calm == calm_) return;
  calm_ = calm;
  scores_.clear();
  if (!is_finite(score().cost())) refine(rungs_, {kHorizon, kTerminal});
}

}  // namespace deepcgs::detail
