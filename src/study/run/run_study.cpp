#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <future>
#include <thread>
#include <utility>

#include "kernels/base/interrupt.hpp"
#include "src/study/report/results.hpp"
#include "src/study/results/corrections.hpp"
#include "src/study/results/result_rows.hpp"
#include "src/study/results/reuse.hpp"
#include "src/study/results/saved_data.hpp"
#include "src/study/run/dispatcher.hpp"
#include "src/study/run/placement.hpp"
#include "src/study/run/ranks.hpp"
#include "src/study/run/replay.hpp"
#include "src/study/run/worker.hpp"

namespace deepcgs {
namespace detail {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

/// The number of banks that are built and checked before the start. It covers a typical grid, and
/// more would delay a large one.
constexpr std::size_t kBanksCheckedFirst = 16;
/// The time between wake-ups of the thread that reports progress and watches for interrupts.
constexpr auto kPause = 50ms;

constexpr const char* kFastHint =
    "most steps are being solved from cold, as they are under noise; controller.accuracy = "
    "\"fast\" gives nearly the same statistics, often ten times sooner";

/// The workers of this process, each on its own thread. The destructor stops them.
class WorkerThreads {
 public:
  WorkerThreads(WorkerContext& context, std::vector<std::unique_ptr<Backend>> backends)
      : context_(&context) {
    for (std::unique_ptr<Backend>& backend : backends)
      workers_.push_back(std::make_unique<Worker>(context, std::move(backend)));
  }
  WorkerThreads(const WorkerThreads&) = delete;
  WorkerThreads& operator=(const WorkerThreads&) = delete;
  ~WorkerThreads() { context_->stopping = true; }

  void start(Exchange& exchange) {
    for (const auto& worker : workers_)
      running_.push_back(
          std::async(std::launch::async, &Worker::work, worker.get(), std::ref(exchange)));
  }
  /// Returns whether all the workers have finished, and rethrows a worker's exception.
  bool wait(Clock::duration time) {
    if (!running_.empty()) running_.front().wait_for(time);
    std::erase_if(running_, [](std::future<void>& future) {
      const bool ready = future.wait_for(0s) == std::future_status::ready;
      if (ready) future.get();
      return ready;
    });
    return running_.empty();
  }
  double under_way() const {
    double sum = 0;
    for (const auto& worker : workers_) sum += worker->under_way();
    return sum;
  }

 private:
  WorkerContext* context_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::vector<std::future<void>> running_;
};

/// Returns whether every rank has finished. Busy workers answer the other ranks between steps. This
/// thread wakes often only while they do not, since each wake-up takes a core from a worker.
bool wait_as_lead(WorkerThreads& threads, LeadRank& rank) {
  const std::int64_t before = rank.times_attended();
  const bool finished = threads.wait(2ms);
  if (!finished && rank.times_attended() > before) threads.wait(kPause);
  rank.attend();
  if (!finished) return false;
  if (rank.all_signed_off()) return true;
  std::this_thread::sleep_for(500us);
  return false;
}

class StudyRun {
 public:
  StudyRun(StudyFile study, const StudyOptions& options, const Launch& launch)
      : options_(options),
        cluster_(launch.cluster != nullptr && launch.cluster->size() > 1 ? launch.cluster
                                                                         : nullptr),
        launch_(launch),
        on_hint_(launch.on_hint ? launch.on_hint : options.on_warning),
        study_(std::move(study)),
        text_(to_toml(study_.document())),
        given_(options.replay ? replay_of_verification(study_, *options.replay) : launch.given),
        rows_(study_, given_.has_value()),
        runs_(given_ ? given_->most : study_.runs()),
        first_(options.replay.value_or(0)),
        last_(options.replay ? first_ + 1 : runs_) {
    if (options.threads < 0)
      throw InputError("threads must be at least 1, or 0 for one on each core");
    if (first_ < 0 || last_ > runs_) {
      throw InputError(fmt::format(
          "replay is {}, but this study's runs count from 0 to {}{}", first_, runs_ - 1,
          study_.document().find("verify") == nullptr
              ? ""
              : "; a loop of a verification is replayed from the study.toml in its folder"));
    }
    for (const std::string& line :
         given_&& options.replay ? overrides_of_draws(study_, options.overrides) : Names())
      warnings_.add(line);
    context_.keep_all = options.replay.has_value();
  }

  StudyResult lead() {
    const auto difference = [&](const Value& stored) { return study_.difference_from(stored); };
    const ResultFolder::Kind kind = given_ ? ResultFolder::kOfGivenRuns : ResultFolder::kOfRuns;
    ResultFolder::check(options_.out, difference, options_.resume, kind);
    open_reused();
    Placement placement(options_, cluster_, warnings_, last_ - first_);
    const std::optional<Provenance> earlier = earlier_provenance();
    // A search reports its choice of back end only in its first round.
    Placement::Backends backends = placement.decide(
        earlier, [this](int workers) { return workload(workers); },
        launch_.tell_of_choice && (!earlier || launch_.earlier_folder.empty()));
    if (!launch_.is_round) check_data();
    // The path is absolute because a plant may briefly change the current folder, as loading an FMU
    // does.
    const std::filesystem::path out = std::filesystem::absolute(options_.out);
    ResultFolder folder(out, text_, difference, rows_.header(), runs_, options_.resume, kind);
    study_.library().save_given();
    std::optional<Results> results;
    if (launch_.writes_report) {
      results.emplace(options_.out);
      folder.watch([&](const OrderedRow& row) { results->add_row(row.line); });
    }
    folder.observe(launch_.on_result);
    const int workers =
        static_cast<int>(backends.size()) * (cluster_ != nullptr ? cluster_->size() : 1);
    Dispatcher dispatcher(folder, workers);
    const bool has_runs = folder.finished() > 0;
    if (has_runs && launch_.earlier_folder.empty()) {
      for (const std::string& doubt : doubts_of_stored_runs(study_, read_provenance(out)))
        warnings_.add(doubt);
    }
    if (folder.lacking(first_, last_) > 0) record_provenance(out, placement.provenance(), has_runs);
    if (reused_ && reused_->copy_into(folder) > 0 && reused_->provenance()) {
      for (const std::string& hardware : reused_->provenance()->hardware)
        record_provenance(
            out, {placement.provenance().backend, placement.provenance().reason, {hardware}}, true);
    }
    const std::int64_t pending = folder.lacking(first_, last_);
    placement.announce();
    try {
      supervise(std::move(backends), dispatcher, folder);
    } catch (const std::system_error&) {
      throw;  // A full disk has no room for a sorted copy.
    } catch (...) {
      folder.tidy();
      throw;
    }
    folder.tidy();
    if (options_.replay && pending > 0) {
      if (const std::string doubt = replay_doubt(study_, first_, out, placement.provenance());
          !doubt.empty())
        warnings_.add(doubt);
      pass_on_warnings();
    }
    return {folder.finished(), folder.failed(), pending, options_.out / "summary.csv",
            results ? conclude(*results, out) : ""};
  }

  void follow() {
    Placement::Backends backends =
        Placement(options_, cluster_, warnings_, last_ - first_).await_decision();
    FollowingRank rank(*cluster_, text_, context_.stopping);
    WorkerThreads threads(context_, std::move(backends));
    threads.start(rank);
    for (bool done = false; !done;) {
      poll_interrupt();
      done = threads.wait(kPause);
      rank.flush();
      for (const std::string& warning : warnings_.take()) rank.warn(warning);
    }
    rank.sign_off();
  }

 private:
  /// Returns the provenance of the folder being resumed, or else of the folder that the study comes
  /// from.
  std::optional<Provenance> earlier_provenance() const {
    if (std::optional<Provenance> own = read_provenance(options_.out)) return own;
    if (options_.replay) return read_provenance(study_.folder());
    return launch_.earlier_folder.empty() ? std::nullopt : read_provenance(launch_.earlier_folder);
  }

  void open_reused() {
    if (options_.reuse.empty()) return;
    if (options_.replay) throw InputError("give reuse or replay, and not both");
    if (std::error_code error; std::filesystem::equivalent(options_.reuse, options_.out, error))
      throw InputError("reuse names the folder of the results; give a new folder, or use resume");
    if (const std::string doubt = reused_.emplace(options_.reuse, study_, rows_).doubt();
        !doubt.empty())
      warnings_.add(doubt);
    if (on_hint_ && (!options_.laws.empty() || !options_.plants.empty()))
      on_hint_(
          "reuse cannot see a change to the function of a plant or a law; after such a change, "
          "give the plant or law a new name");
  }

  /// Writes the files that follow the runs, and returns the path of the report.
  std::filesystem::path conclude(Results& results, const std::filesystem::path& out) {
    if (study_.first().data.save) save_data(study_, out / "data");
    keep_worst_trajectory(results, out);
    std::filesystem::path report = write_report_file(results);
    for (const std::size_t axis :
         options_.replay ? std::vector<std::size_t>() : results.settings->idle_axes()) {
      const std::string start =
          fmt::format("the axis {} has no effect", study_.grid().axes()[axis].key);
      if (std::ranges::none_of(study_.warnings(),
                               [&](const std::string& own) { return own.starts_with(start); }))
        warnings_.add(start + ", since every metric is the same along it");
    }
    pass_on_warnings();
    return report;
  }

  /// The report shows the trajectory of the worst run. That run is known only at the end, so it may
  /// have to be computed again.
  void keep_worst_trajectory(const Results& results, const std::filesystem::path& out) {
    const std::optional<std::int64_t> worst = results.worst_run();
    if (!worst || options_.replay || study_.first().scenario.kept_trajectories == 0) return;
    const std::filesystem::path file = out / kWorstFolder / fmt::format("{}.csv", *worst);
    if (std::filesystem::exists(file) ||
        std::filesystem::exists(out / "trajectories" / file.filename()))
      return;
    const std::string earlier = reused_ ? reused_->trajectory_of(*worst) : "";
    std::filesystem::create_directories(file.parent_path());
    write_atomically(file, earlier.empty() ? trajectory_of(*worst, context_) : earlier);
  }

  /// Adds this call's processor to those that have worked on the folder.
  static void record_provenance(const std::filesystem::path& out, Provenance now, bool has_runs) {
    const std::optional<Provenance> before = read_provenance(out);
    if (has_runs) now.corrections = before ? std::min(before->corrections, kCorrections) : 0;
    now.study_checksum = before && has_runs ? before->study_checksum : study_checksum(out);
    if (before) {
      if (std::ranges::count(before->hardware, now.hardware.front()) > 0) now.hardware.clear();
      now.hardware.insert(now.hardware.begin(), before->hardware.begin(), before->hardware.end());
    }
    write_provenance(out, now);
  }

  /// Describes this rank's part of the study, taking the draws of the first point as typical.
  Workload workload(int workers) {
    if (last_ - first_ == 1 || study_.first().law) return {};
    const double runs =
        static_cast<double>(last_ - first_) / (cluster_ != nullptr ? cluster_->size() : 1);
    Setup probed = study_.first();
    probed.scenario.steps = std::min(probed.scenario.steps, kProbedSteps);
    try {
      return workload_of(
          probed.loop_set(programs_.program(probed, probed.monte_carlo.seed_of(0)), workers), runs,
          study_.first().scenario.steps);
    } catch (const InputError&) {
      return {};  // check_data() or the run itself reports the error.
    }
  }

  /// Refuses bad data before anything is written. A bank that is not checked here fails only its
  /// own runs.
  void check_data() {
    for (const std::string& warning : study_.warnings()) warnings_.add(warning);
    std::set<std::string> banks;
    std::set<std::string> batches;
    for (const std::int64_t point : options_.replay && !given_
                                        ? std::vector{first_ / study_.draws()}
                                        : study_.checked_points()) {
      const Setup setup = study_.setup(point);
      try {
        if (!setup.law && banks.size() < kBanksCheckedFirst && banks.insert(setup.bank_key).second)
          programs_.bank(setup,
                         setup.monte_carlo.seed_of(static_cast<int>(first_ % study_.draws())));
        if (batches.size() < kBanksCheckedFirst && batches.insert(setup.batch_key).second)
          setup.tables();
      } catch (const InputError& error) {
        throw InputError(error.what() + setup.place);
      }
      pass_on_warnings();
    }
  }

  void pass_on_warnings() {
    for (const std::string& warning : warnings_.take()) {
      if (options_.on_warning) options_.on_warning(warning);
    }
    if (context_.mostly_cold && on_hint_) std::exchange(on_hint_, {})(kFastHint);
  }

  void supervise(std::vector<std::unique_ptr<Backend>> backends, Dispatcher& dispatcher,
                 ResultFolder& folder) {
    const std::int64_t resumed = folder.finished();
    const auto pending =
        static_cast<double>(std::max<std::int64_t>(folder.lacking(first_, last_), 1));
    const Clock::time_point start = Clock::now();
    Clock::time_point reported = start;
    std::optional<LeadRank> rank;
    if (cluster_ != nullptr) rank.emplace(dispatcher, *cluster_, text_, warnings_);
    WorkerThreads threads(context_, std::move(backends));
    const auto look_in = [&](bool done) {
      folder.keep_up();
      pass_on_warnings();
      const Clock::time_point now = Clock::now();
      if (!options_.on_progress || (!done && now - reported < 100ms)) return;
      reported = now;
      const std::int64_t finished = std::min(folder.finished(), last_ - first_);
      const double work = static_cast<double>(folder.finished() - resumed) + threads.under_way();
      const double fraction = done ? 1 : std::min(work / pending, 1.0);
      const double seconds = std::chrono::duration<double>(now - start).count();
      options_.on_progress({done && given_ ? finished : last_ - first_, finished, fraction,
                            fraction > 0 ? seconds * (1 - fraction) / fraction : -1});
    };
    if (!given_) dispatcher.offer(first_, last_);
    threads.start(rank ? static_cast<Exchange&>(*rank) : dispatcher);
    if (given_) {
      given_->propose([&](std::int64_t first, std::vector<GivenRun> runs) {
        const std::int64_t last = first + std::ssize(runs);
        dispatcher.offer(first, last, std::move(runs));
        do {
          poll_interrupt();
          threads.wait(0s);
          if (rank) rank->attend();
          look_in(false);
        } while (!dispatcher.wait(kPause));
      });
    }
    dispatcher.close();
    for (bool done = false; !done;) {
      poll_interrupt();
      done = rank ? wait_as_lead(threads, *rank) : threads.wait(kPause);
      look_in(done);
    }
  }

  const StudyOptions& options_;
  Cluster* cluster_;
  const Launch& launch_;
  std::function<void(const std::string&)> on_hint_;  ///< Emptied once it has been used.
  StudyFile study_;
  std::string text_;
  std::optional<GivenRuns> given_;
  SummaryRows rows_;
  std::optional<EarlierRuns> reused_;
  std::int64_t runs_;
  std::int64_t first_;
  std::int64_t last_;
  Warnings warnings_;
  ProgramCache programs_{warnings_};
  WorkerContext context_{study_, rows_, programs_, warnings_};
};

}  // namespace

StudyResult run_study(StudyFile study, const StudyOptions& options, const Launch& launch) {
  StudyRun run(std::move(study), options, launch);
  if (launch.cluster == nullptr || launch.cluster->rank() == 0) return run.lead();
  run.follow();
  return {};
}

}  // namespace detail

StudyResult run_study(const std::filesystem::path& file, const StudyOptions& options) {
  return detail::run_study({file, options}, options, detail::Launch{});
}

}  // namespace deepcgs
