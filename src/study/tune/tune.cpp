#include "src/study/tune/tune.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <limits>
#include <thread>
#include <utility>

#include "kernels/base/deadline.hpp"
#include "kernels/base/interrupt.hpp"
#include "src/study/report/results.hpp"
#include "src/study/results/corrections.hpp"
#include "src/study/results/result_folder.hpp"
#include "src/study/results/result_rows.hpp"
#include "src/study/run/messages.hpp"
#include "src/study/run/program_cache.hpp"
#include "src/study/tune/proposals.hpp"
#include "src/study/verify/verify.hpp"

namespace deepcgs {
namespace detail {
namespace {

/// The offset of the seed for fresh draws. It is far from the small seeds that users choose.
constexpr std::int64_t kFreshSeedStep = 1'000'003;

Value fresh_seed(const Value& seed) {
  const auto given =
      static_cast<std::int64_t>(seed.is(Value::Kind::real) ? seed.real : 0) + seed.integer;
  return Value::of(given > std::numeric_limits<std::int64_t>::max() - kFreshSeedStep
                       ? given - kFreshSeedStep
                       : given + kFreshSeedStep);
}

/// Tells the other ranks of each round, and then that the search is over.
class RoundBroadcaster {
 public:
  explicit RoundBroadcaster(Cluster* cluster) : cluster_(cluster) {}

  void announce(const Value& study) const { send(Packer().number(1).text(to_toml(study)).bytes); }
  void dismiss() const { send(Packer().number(0).bytes); }

  void follow(const StudyOptions& options, const Launch& launch) const {
    for (;; poll_interrupt()) {
      const std::optional<Message> message = cluster_->poll();
      if (!message) {
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
        continue;
      }
      Unpacker in{message->bytes};
      if (in.number() == 0) return;
      run_study(StudyFile(parse_toml(in.text(), "the round"), {}, options), options, launch);
    }
  }

 private:
  void send(const std::string& bytes) const {
    for (int rank = 1; cluster_ != nullptr && rank < cluster_->size(); ++rank)
      cluster_->send(rank, bytes, kStartingPatience * rank_patience());
  }

  Cluster* cluster_;
};

class Tuner {
 public:
  Tuner(Value document, const std::filesystem::path& folder, const StudyOptions& options,
        const Launch& launch)
      : options_(options),
        launch_(launch),
        plan_(document),
        study_(std::move(document), folder, options),
        own_(plan_.own_setting(study_.document())) {
    if (options.replay)
      throw InputError("replay is for a study's runs; replay them from best.toml");
    if (!options.reuse.empty()) throw InputError("reuse is for `run`, and not for `tune`");
    plan_.fit_to(study_, options);
    // A faulty formula is refused before anything runs.
    const Scorer checked(plan_, SummaryRows(study_).columns(), {}, 0);
  }

  TuneResult run() {
    check_folder();
    if (!study_.first().law)
      ProgramCache(warnings_).bank(study_.first(), study_.first().monte_carlo.seed_of(0));
    const FolderLock lock(options_.out);
    check_folder();
    if (!std::filesystem::exists(options_.out / "study.toml"))
      write_atomically(options_.out / "study.toml", to_toml(study_.document()));
    tries_ = read_tries(plan_, options_.out);
    warn_of_start();
    resumed_ = finished_ = study_.runs() * std::ranges::count_if(tries_, [](const Try& own) {
                             return own.score.is_known();
                           });
    while ((!tries_.empty() && !tries_.back().score.is_known()) || add_round()) run_round();
    return conclude();
  }

 private:
  void check_folder() const {
    const auto difference = [&](Value stored) {
      if (stored.find("tune") != nullptr) const TunePlan defaults(stored);
      return study_.difference_from(std::move(stored));
    };
    ResultFolder::check(options_.out, difference, options_.resume, ResultFolder::kOfTries);
  }

  void warn(const std::string& warning) {
    warnings_.add(warning);
    for (const std::string& fresh : warnings_.take()) {
      if (options_.on_warning) options_.on_warning(fresh);
    }
  }

  void warn_of_start() {
    for (const std::string& warning : study_.warnings()) warn(warning);
    if (!tries_.empty() && tries_.front().score.is_known()) {
      for (const std::string& warning :
           doubts_of_stored_runs(study_, read_provenance(options_.out / "rounds/0")))
        warn(warning);
    }
    for (std::size_t k = 0; k < own_.size(); ++k) {
      const KeyRange& range = plan_.ranges[k];
      if (own_[k] < range.from || own_[k] > range.to)
        warn(fmt::format("the study's own {} = {} is outside its range; it is tried all the same",
                         range.key, own_[k]));
    }
  }

  bool add_round() {
    const std::vector<Setting> settings = propose(plan_, tries_, own_);
    const int round = tries_.empty() ? 0 : tries_.back().round + 1;
    for (const Setting& setting : settings) tries_.push_back({round, setting});
    write_tries(plan_, tries_, options_.out);
    return !settings.empty();
  }

  bool is_taken(const Try& own) {
    try {
      const StudyFile tried(plan_.study_with(study_.document(), own.setting), {}, options_);
      return true;
    } catch (const InputError& error) {
      warn(fmt::format("try {} counts as failed: {}", &own - tries_.data(), error.what()));
      return false;
    }
  }

  void run_round() {
    const int round = tries_.back().round;
    std::vector<Try*> pending;
    std::vector<Setting> settings;
    Names labels;
    for (Try& own : tries_) {
      if (own.round != round) continue;
      own.score = refused_score(plan_);
      if (!is_taken(own)) {
        finished_ += study_.runs();
        continue;
      }
      pending.push_back(&own);
      settings.push_back(own.setting);
      labels.push_back(fmt::format("try {}", &own - tries_.data()));
    }
    if (!pending.empty()) {
      Value study = plan_.study_of_all(study_.document(), settings, labels);
      study.assign("scenario.keep_trajectories", Value::of(0));
      const std::vector<Score> scores =
          score(std::move(study), fmt::format("rounds/{}", round), settings);
      for (std::size_t k = 0; k < pending.size(); ++k) pending[k]->score = scores[k];
    }
    write_tries(plan_, tries_, options_.out);
  }

  std::vector<Score> score(Value document, const std::string& folder,
                           const std::vector<Setting>& settings) {
    StudyOptions options = options_;
    options.out /= folder;
    options.resume = true;
    options.overrides.clear();  // The document has them already.
    options.on_warning = [&](const std::string& warning) {
      warn(warning.starts_with("run ") ? folder + ", " + warning : warning);
    };
    options.on_progress = [&](const StudyProgress& progress) {
      report_progress(progress.finished, progress.fraction * static_cast<double>(progress.runs));
    };
    Launch launch = launch_;
    launch.is_round = folder != kFreshFolder;
    launch.writes_report = !launch.is_round;
    launch.earlier_folder = options_.out / "rounds/0";
    launch.on_hint = [&](const std::string& hint) {
      if (!std::exchange(hinted_, true)) launch_.on_hint ? launch_.on_hint(hint) : warn(hint);
    };
    StudyFile study(std::move(document), {}, options);
    Scorer scorer(plan_, SummaryRows(study).columns(), settings, study_.runs());
    launch.on_result = [&](const RunResult& result) { scorer.add(result); };
    RoundBroadcaster(launch.cluster).announce(study.document());
    finished_ += run_study(std::move(study), options, launch).runs;
    return scorer.scores();
  }

  /// `on_disk` is the number of this round's runs that are written, and `done` also counts partly
  /// finished runs.
  void report_progress(std::int64_t on_disk, double done, bool last = false) const {
    if (!options_.on_progress) return;
    const std::int64_t runs = last ? finished_ : (plan_.budget + 2) * study_.runs();
    const double fraction = last ? 1
                                 : std::min((static_cast<double>(finished_ - resumed_) + done) /
                                                static_cast<double>(runs - resumed_),
                                            0.999);
    const double seconds = watch_.seconds();
    options_.on_progress({runs, finished_ + on_disk, fraction,
                          fraction > 0 ? seconds * (1 - fraction) / fraction : -1});
  }

  Value on_fresh_draws(Value study) const {
    const std::string key = "monte_carlo.seed";
    study.assign(key, fresh_seed(*study.find_dotted(key)));
    for (Value& variant : study.find("sweep")->find("variants")->items) {
      Value* table = variant.find("monte_carlo");
      for (Value* seed : {variant.find(key), table != nullptr ? table->find("seed") : nullptr}) {
        if (seed != nullptr) *seed = fresh_seed(*seed);
      }
    }
    for (const Axis& axis : study_.grid().axes()) {
      if (axis.key != key) continue;
      Value seeds = Value::list();
      for (const Value& seed : axis.values) seeds.items.push_back(fresh_seed(seed));
      study.find("sweep")->put(key, std::move(seeds));
    }
    return study;
  }

  TuneResult conclude() {
    const Try& best = *best_of(plan_, tries_);
    TuneResult result{.tries = static_cast<int>(tries_.size()),
                      .within_limits = best.score.violation(plan_) == 0,
                      .score = best.score.objective,
                      .start_score = tries_.front().score.objective,
                      .best_study = options_.out / "best.toml"};
    write_atomically(result.best_study, to_toml(plan_.study_with(study_.document(), best.setting)));
    for (std::size_t k = 0; k < own_.size(); ++k) {
      if (!std::isnan(best.setting[k])) result.best[plan_.ranges[k].key] = best.setting[k];
    }
    const std::vector<Setting> settings = finalists(plan_, tries_);
    const std::vector<Score> fresh =
        score(on_fresh_draws(plan_.study_of_all(study_.document(), settings, {"start", "best"})),
              kFreshFolder, settings);
    result.fresh_score = fresh.back().objective;
    result.fresh_start_score = fresh.front().objective;
    if (!result.within_limits)
      warn(
          "no setting that was tried keeps the limits without failed runs; best.toml comes "
          "nearest");
    else if (fresh.back().violation(plan_) > 0)
      warn(
          "on fresh draws the best setting breaks a limit, or runs fail; tune on more runs, or to "
          "tighter limits");
    result.report = write_tune_report(options_.out, plan_, tries_, fresh);
    report_progress(0, 0, true);
    return result;
  }

  const StudyOptions& options_;
  Launch launch_;
  TunePlan plan_;
  StudyFile study_;
  Setting own_;
  std::vector<Try> tries_;
  Warnings warnings_;
  bool hinted_ = false;
  std::int64_t resumed_ = 0;  ///< The number of runs in the rounds that were already complete.
  std::int64_t finished_ = 0;
  Stopwatch watch_;
};

}  // namespace

TuneResult tune(Value document, const std::filesystem::path& folder, const StudyOptions& options,
                const Launch& launch) {
  const RoundBroadcaster broadcaster(launch.cluster);
  if (launch.cluster != nullptr && launch.cluster->rank() > 0) {
    broadcaster.follow(options, launch);
    return {.within_limits = true};
  }
  TuneResult result;
  try {
    result = Tuner(std::move(document), folder, options, launch).run();
  } catch (const InputError&) {
    broadcaster.dismiss();
    throw;
  }
  broadcaster.dismiss();
  return result;
}

}  // namespace detail

TuneResult tune(const std::filesystem::path& file, const StudyOptions& options) {
  return detail::tune(detail::read_study_document(file, options), file.parent_path(), options, {});
}

std::filesystem::path write_report(const std::filesystem::path& folder) {
  std::error_code error;
  if (std::filesystem::exists(folder / detail::kVerdictName, error))
    return detail::write_verdict_report(folder);
  if (!std::filesystem::exists(folder / detail::kTriesName, error))
    return detail::rewrite_study_report(folder);
  const detail::FolderLock lock(folder);
  detail::Value document = detail::read_study_document(folder / "study.toml", {});
  const detail::TunePlan plan(document);
  const std::vector<detail::Try> tries = detail::read_tries(plan, folder);
  std::vector<detail::Score> fresh;
  // A study writes its report last, so the report shows that the fresh runs are complete.
  if (!tries.empty() && std::filesystem::exists(folder / detail::kFreshFolder / "report.html")) {
    const detail::Results results(folder / detail::kFreshFolder);
    const std::vector<detail::Setting> settings = detail::finalists(plan, tries);
    const std::filesystem::path summary = results.folder / "summary.csv";
    detail::Scorer scorer(plan, detail::CsvReader(summary).header(), settings,
                          results.grid.points() * results.draws / std::ssize(settings));
    detail::read_results(summary, [&](const detail::RunResult& result) { scorer.add(result); });
    fresh = scorer.scores();
  }
  return detail::write_tune_report(folder, plan, tries, fresh);
}

}  // namespace deepcgs
