#include "src/design/search.hpp"

#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// The least fall in the cost that counts as an improvement. The cost is about the logarithm of the
/// error. A smaller fall may be due to the trial's noise, and does not justify leaving the usual
/// setting.
constexpr double kClearGain = 0.005;
/// A loop is slow if more than this fraction of its errors remains at the end of a phase.
constexpr double kSlowFraction = 0.1;

}  // namespace

Search::Search(const std::vector<Record>& records, const StandardisedLog& log,
               const Ensemble& ensemble, const Trial& trial, Candidates candidates)
    : records_(&records),
      log_(&log),
      ensemble_(&ensemble),
      trial_(&trial),
      candidates_(std::move(candidates)),
      point_(candidates_.first_guess()) {}

Candidate Search::best() const {
  if (runners_.empty()) throw InputError(refusal_);
  return candidates_.at(point_, calm_);
}

std::vector<double> Search::tuning_of(const Candidate& candidate) const {
  std::vector<Tuning> tunings = region_tunings(candidate.options, candidate.schedule);
  // The trial runs without output bounds, prices and constraints. Its set points keep clear of the
  // bounds, which would only slow its steps. A price would drive the outputs onto the bounds, and a
  // constraint could put the set points out of reach.
  for (Tuning& tuning : tunings) {
    tuning.y_min = -kInfinity;
    tuning.y_max = kInfinity;
    tuning.u_cost = 0.0;
    tuning.constraints.clear();
  }
  return flatten(tunings, candidate.schedule,
                 dimensions_of(log_->inputs, log_->outputs, candidate.options, candidate.schedule));
}

TrialRunner& Search::runner_for(const Candidate& candidate, const std::vector<double>& tuning) {
  const std::pair key(candidate.options.horizon, candidate.options.terminal_window);
  if (!runners_.contains(key)) {
    ControllerOptions options = candidate.options;
    options.online_columns = 0;
    const auto bank = std::make_shared<Bank>(*records_, options, candidate.schedule);
    const RequiredRows required(bank->d, tuning);
    runners_.try_emplace(key, *log_, *ensemble_, *trial_, make_program(bank, options, required),
                         SolverSettings());
  }
  return runners_.at(key);
}

TrialScore Search::score_at(const GridPoint& point) {
  const auto [found, fresh] = scores_.try_emplace(point);
  if (!fresh) return found->second;
  try {
    const Candidate candidate = candidates_.at(point, calm_);
    const std::vector<double> tuning = tuning_of(candidate);
    TrialRunner& runner = runner_for(candidate, tuning);
    found->second = runner.score(runner.run(tuning));
  } catch (const InputError& error) {
    refusal_ = error.what();
  }
  return found->second;
}

TrialScore Search::score_in(const Trial& trial) const {
  Search other(*records_, *log_, *ensemble_, trial, candidates_);
  other.calm_ = calm_;
  return other.score_at(point_);
}

std::vector<LoopOutcome> Search::outcomes() {
  const Candidate candidate = best();
  const std::vector<double> tuning = tuning_of(candidate);
  return runner_for(candidate, tuning).run(tuning);
}

bool Search::try_point(const GridPoint& point) {
  const double present = score().cost();
  if (!(score_at(point).cost() < present - kClearGain)) return false;
  point_ = point;
  return true;
}

bool Search::walk(SearchAxis axis) {
  const int first = point_.at(axis);
  for (const int direction : {1, -1}) {
    // While every loop fails, the cost gives no direction, so the walk continues.
    for (GridPoint next = point_;
         (next.at(axis) += direction) >= 0 && next.at(axis) < candidates_.values_on(axis);) {
      if (!try_point(next) && is_finite(score().cost())) break;
    }
    if (point_.at(axis) != first) return true;
  }
  return false;
}

void Search::scan(std::initializer_list<int> move_offsets) {
  const GridPoint first = candidates_.first_guess();
  GridPoint next = first;
  for (; next[kHorizon] < candidates_.values_on(kHorizon); ++next[kHorizon]) {
    for (const int terminal : {first[kTerminal], candidates_.values_on(kTerminal) - 1}) {
      next[kTerminal] = terminal;
      for (const int offset : move_offsets) {
        next[kMoves] = std::clamp(first[kMoves] + offset, 0, candidates_.values_on(kMoves) - 1);
        try_point(next);
      }
    }
  }
}

void Search::explore() {
  // An unstable plant or an inverse response needs a long horizon and light weights together, which
  // a search along one axis at a time would not find.
  if (!(score().unsettled() < kSlowFraction)) scan({0, -3});
  if (!is_finite(score().cost())) scan({-6, 3, 6});
  refine(point_, {kPenalty, kMoves, kHorizon, kTerminal, kLevel, kOffsetGain});
}

void Search::refine(GridPoint start, std::initializer_list<SearchAxis> axes) {
  for (int axis = 0; axis < kSearchAxes; ++axis)
    point_.at(axis) =
        std::min(start.at(axis), candidates_.values_on(static_cast<SearchAxis>(axis)) - 1);
  score();
  for (bool moved = true; moved;) {
    moved = false;
    for (const SearchAxis axis : axes) moved = walk(axis) || moved;
  }
}

void Search::set_calm(double calm) {
  if (calm == calm_) return;
  calm_ = calm;
  scores_.clear();
  if (!is_finite(score().cost())) refine(point_, {kHorizon, kTerminal});
}

}  // namespace deepcgs::detail
