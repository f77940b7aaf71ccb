#include "src/study/verify/verify.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "src/study/report/results.hpp"
#include "src/study/statistics/points.hpp"
#include "src/study/verify/actuator_margins.hpp"
#include "src/study/verify/assumptions.hpp"
#include "src/study/verify/probability.hpp"
#include "src/study/verify/sensitivity.hpp"
#include "src/study/verify/worst_case.hpp"

namespace deepcgs {
namespace detail {
namespace {

/// If there are other analyses, the worst-case search takes a tenth of the budget, up to this many
/// loops for each requirement.
constexpr std::int64_t kMostSearched = 3000;

/// A loop whose max_error is below this has been moved only by rounding.
constexpr double kAtRest = 1e-6;

/// JSON has no infinity.
double within_json(double margin) {
  constexpr double kLargest = std::numeric_limits<double>::max();
  return std::clamp(margin, -kLargest, kLargest);
}

Value without_runs(Value document) {
  if (Value* table = document.find("monte_carlo")) table->erase("runs");
  return document;
}

class Verifier {
 public:
  Verifier(Value document, const std::filesystem::path& folder, const StudyOptions& options)
      : options_(options),
        plan_(document),
        study_(without_runs(std::move(document)), folder, options),
        loops_(study_, plan_),
        probabilities_(loops_, plan_.allowed_probability) {
    if (options.replay) {
      throw InputError(
          "replay is for a study's runs; replay a loop of a verification with `deepcgs run`, from "
          "the study.toml in its folder");
    }
    if (!options.reuse.empty()) throw InputError("reuse is for `run`, and not for `verify`");
    check_analyses();
    check_budget();
  }

  VerifyResult run(Launch launch) {
    const bool leads = launch.cluster == nullptr || launch.cluster->rank() == 0;
    if (leads) tell_notes(0);
    launch.writes_report = false;
    launch.on_result = [&](const RunResult& result) { loops_.add(result); };
    launch.given = {plan_.budget, [&](const RunOffer& offer) {
                      loops_.connect(offer);
                      analyse();
                    }};
    run_study(study_, options_, launch);
    if (!leads) return {.passed = true};
    const std::size_t told = notes_.size();
    note_doubts();
    const Verdict verdict = conclusion();
    const std::filesystem::path file = options_.out / kVerdictName;
    write_atomically(file, verdict.dump(2, ' ', false, Verdict::error_handler_t::replace) + "\n");
    const std::filesystem::path report = write_verdict_report(options_.out);
    tell_notes(told);
    return {verdict["passed"], loops_.used(), file, report};
  }

 private:
  bool does(VerifyPlan::Analysis analysis) const { return plan_.does.at(analysis); }
  std::int64_t requirements() const { return std::ssize(loops_.requirements()); }

  void tell_notes(std::size_t first) const {
    if (options_.on_warning)
      std::ranges::for_each(std::span(notes_).subspan(first), options_.on_warning);
  }

  void note_doubts() {
    const auto is_unbounded = [](const Verdict& own) {
      return own.contains("delay_fails_beyond") && own["delay_fails_beyond"] == false &&
             own["gain_fails_beyond"] == Verdict{false, false};
    };
    const Verdict margins = found_.value("margins", Verdict::object());
    if (!margins.empty() && loops_.metric(0, loops_.metrics().size() - 1) < kAtRest &&
        std::all_of(margins.begin(), margins.end(), is_unbounded)) {
      notes_.emplace_back(
          "the nominal loop rests on its reference, so its margins say nothing of stability; start "
          "it elsewhere, or give it a step or a disturbance");
    }
    if (!does(VerifyPlan::kProbability) && loops_.failures_beyond_ranges() > 0) {
      notes_.push_back(
          fmt::format("{} loops beyond four standard deviations failed a requirement. The worst "
                      "case leaves them out, and the probability analysis would count them",
                      loops_.failures_beyond_ranges()));
    }
    const DrawFile* file = loops_.laws().file.get();
    const auto& used = loops_.used_by_analysis();
    const auto drawn = used.find(kAnalyses[VerifyPlan::kProbability]);
    if (file != nullptr && drawn != used.end() && drawn->second < file->values.rows()) {
      notes_.push_back(fmt::format(
          "the budget covers only {} of the {} rows of draws, which were taken at random",
          drawn->second, file->values.rows()));
    }
  }

  void check_analyses() {
    using enum VerifyPlan::Analysis;
    if (!study_.grid().axes().empty()) {
      throw InputError(study_.document().find("sweep")->where +
                       ": verify judges one setting, and so takes no sweep; remove that table");
    }
    if (requirements() == 0 && (does(kProbability) || does(kWorstCase) || does(kMargins))) {
      plan_.fail("analyses",
                 "need a [requirements] table, with conditions such as "
                 "accurate = \"rmse <= 0.1\"; only \"sensitivity\" does without");
    }
    const MonteCarloPlan& laws = loops_.laws();
    if (2 * std::ssize(laws.draws) + 2 > kMostSobolAxes)
      plan_.fail("analyses", fmt::format("take at most {} drawn values", kMostSobolAxes / 2 - 1));
    if (laws.file && does(kProbability) &&
        laws.file->values.rows() < FailureProbabilities::kLeastBudget) {
      throw InputError(fmt::format(
          "monte_carlo.draws names {}, which has only {} rows; a probability needs at least {}",
          laws.file->path.string(), laws.file->values.rows(), FailureProbabilities::kLeastBudget));
    }
    if (!laws.draws.empty() || loops_.has_noise() || plan_.population().empty()) return;
    if (!does(kMargins))
      plan_.fail("analyses",
                 "need something random, but [monte_carlo] has no distribution and no noise");
    plan_.does = {false, false, false, true};
    notes_.emplace_back(
        "[monte_carlo] has no law and no noise, so only the nominal loop and its margins are "
        "judged");
  }

  /// The number of loops that are run again at the end, for their trajectories.
  std::int64_t loops_for_charts() const {
    if (plan_.population().empty()) return 0;
    return requirements() + (has_bands() ? std::ssize(loops_.extremes()) : 0);
  }
  bool has_bands() const { return loops_.setup().scenario.kept_trajectories > 0; }
  std::int64_t left() const { return plan_.budget - loops_.used() - loops_for_charts(); }

  std::int64_t least_for(VerifyPlan::Analysis analysis) const {
    if (!does(analysis)) return 0;
    if (analysis == VerifyPlan::kProbability) return FailureProbabilities::kLeastBudget;
    if (analysis == VerifyPlan::kSensitivity) return kFewestGroups * loops_in_group(loops_);
    return analysis == VerifyPlan::kWorstCase
               ? kLeastSearchBudget * static_cast<std::int64_t>(loops_.parts())
               : loops_for_margins(loops_.setup());
  }

  struct Shares {
    std::int64_t groups = 0;
    std::int64_t search = 0;
    std::int64_t probability = 0;
  };
  /// Divides the loops among the analyses. The sensitivities take all that the search leaves, or
  /// two fifths of that if a probability needs the rest.
  Shares shares_of(std::int64_t loops) const {
    using enum VerifyPlan::Analysis;
    Shares shares;
    if (does(kWorstCase)) {
      const std::int64_t most = loops - least_for(kProbability) - least_for(kSensitivity);
      shares.search = plan_.population() == kAnalyses[kWorstCase]
                          ? loops
                          : std::clamp(std::min(loops / 10, kMostSearched * requirements()),
                                       least_for(kWorstCase), most);
    }
    loops -= shares.search;
    if (does(kSensitivity)) {
      const std::int64_t size = loops_in_group(loops_);
      const DrawFile* file = loops_.laws().file.get();
      const std::int64_t wanted = file != nullptr ? file->values.rows() : least_for(kProbability);
      const std::int64_t most =
          does(kProbability) ? std::min(2 * loops / 5, loops - wanted) : loops;
      shares.groups = balanced_groups(std::max<std::int64_t>(most / size, 0));
      loops -= shares.groups * size;
    }
    (does(kProbability) ? shares.probability : shares.search) += loops;
    return shares;
  }

  void check_budget() {
    std::int64_t least = 1 + loops_for_charts();
    for (std::size_t k = 0; k < kAnalyses.size(); ++k)
      least += least_for(static_cast<VerifyPlan::Analysis>(k));
    if (plan_.budget < least) {
      plan_.fail("budget",
                 fmt::format("is {}, but these analyses need at least {} loops; raise it, "
                             "or name fewer in verify.analyses",
                             plan_.budget, least));
    }
    if (!does(VerifyPlan::kProbability)) return;
    const std::int64_t own = shares_of(left() - 1 - least_for(VerifyPlan::kMargins)).probability;
    if (!probabilities_.cannot_show_allowed(own)) return;
    notes_.push_back(fmt::format(
        "it takes {:.0f} draws without a failure to show that a probability is below "
        "verify.allowed_probability = {:g}, so this {} is too small for the study to pass",
        trials_to_show(plan_.allowed_probability), plan_.allowed_probability,
        loops_.laws().file ? "budget or file of draws" : "budget"));
  }

  void analyse() {
    using enum VerifyPlan::Analysis;
    GivenRun nominal{.analysis = "nominal",
                     .drawn = Eigen::RowVectorXd(loops_.laws().draws.size()),
                     .recorded = true};
    std::ranges::transform(loops_.laws().draws, nominal.drawn.begin(), &Draw::nominal);
    loops_.run(1, [&](std::int64_t) { return nominal; });
    if (does(kMargins)) found_["margins"] = actuator_margins(loops_, nominal, loops_.passes(0));
    const Shares shares = shares_of(left());
    if (does(kSensitivity)) add_sensitivities(loops_, shares.groups, found_);
    if (does(kProbability)) probabilities_.explore(shares.probability);
    if (does(kWorstCase)) search_worst_cases(loops_, shares.search);
    if (does(kProbability)) probabilities_.draw(left());
    record_for_charts(nominal);
  }

  void record_for_charts(const GivenRun& nominal) {
    std::vector<GivenRun> again;
    // A loop that is extreme in several ways is run only once.
    const auto run_of = [&](GivenRun loop) {
      const auto same = std::ranges::find_if(again, [&](const GivenRun& own) {
        return own.drawn == loop.drawn && own.draw == loop.draw &&
               text_of(own.moves) == text_of(loop.moves);
      });
      const std::int64_t run = loops_.used() + (same - again.begin());
      loop.analysis = kTrajectoryAnalysis;
      loop.recorded = true;
      if (same == again.end()) again.push_back(std::move(loop));
      return run;
    };
    for (std::int64_t k = 0; k < requirements(); ++k) {
      const VerifiedLoops::Extreme& worst = loops_.worst(k);
      const bool is_nominal = worst.loop.analysis.empty();
      worst_.emplace_back(
          is_nominal ? 0 : run_of(worst.loop),
          is_nominal ? VerifiedLoops::Extreme{nominal, loops_.margin(0, k)} : worst);
    }
    for (const VerifiedLoops::Extreme& extreme : loops_.extremes()) {
      if (has_bands() && !extreme.loop.analysis.empty())
        found_["extreme_runs"].push_back(run_of(extreme.loop));
    }
    loops_.run(std::ssize(again), [&](std::int64_t k) { return again[k]; });
  }

  Verdict judged(std::size_t k, const Results& results) const {
    const auto& [run, worst] = worst_[k];
    Verdict own = {{"formula", loops_.requirements()[k].text()},
                   {"passed", loops_.margin(0, k) >= 0 && worst.value >= 0}};
    if (does(VerifyPlan::kProbability)) {
      own.update(probabilities_.of(k));
      own["passed"] =
          own["interval"][1] < plan_.allowed_probability || plan_.allowed_probability == 1;
    }
    own["nominal_margin"] = within_json(loops_.margin(0, k));
    Verdict draw = Verdict::object();
    for (Eigen::Index c = 0; c < worst.loop.drawn.size(); ++c)
      draw[loops_.laws().draws[c].name] = within_json(worst.loop.drawn[c]);
    own["worst"] = {{"margin", within_json(worst.value)},
                    {"draw", draw},
                    {"run", run},
                    {"replay", replay_command(results, run, false)}};
    return own;
  }

  Verdict conclusion() const {
    Verdict verdict = {{"format_version", kVerdictVersion},
                       {"passed", true},
                       {"runs", loops_.used()},
                       {"runs_by_analysis", loops_.used_by_analysis()},
                       {"ended_early", loops_.ended_early()},
                       {"allowed_probability", plan_.allowed_probability},
                       {"requirements", Verdict::object()}};
    const Results results(options_.out);
    for (std::size_t k = 0; k < loops_.requirements().size(); ++k) {
      const Verdict own = judged(k, results);
      if (own["passed"] == false) verdict["passed"] = false;
      verdict["requirements"][loops_.requirements()[k].name()] = own;
    }
    verdict.update(found_);
    verdict["assumptions"] = assumptions_of(loops_);
    verdict["notes"] = notes_;
    return verdict;
  }

  const StudyOptions& options_;
  VerifyPlan plan_;
  StudyFile study_;
  VerifiedLoops loops_;
  FailureProbabilities probabilities_;
  Names notes_;
  Verdict found_ = Verdict::object();
  /// The worst loop of each requirement, with the run that has its trajectory.
  std::vector<std::pair<std::int64_t, VerifiedLoops::Extreme>> worst_;
};

}  // namespace

VerifyResult verify(Value document, const std::filesystem::path& folder,
                    const StudyOptions& options, const Launch& launch) {
  return Verifier(std::move(document), folder, options).run(launch);
}

}  // namespace detail

VerifyResult verify(const std::filesystem::path& file, const StudyOptions& options) {
  return detail::verify(detail::read_study_document(file, options), file.parent_path(), options,
                        {});
}

}  // namespace deepcgs
