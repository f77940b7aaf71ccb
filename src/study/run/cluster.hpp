#pragma once

// Several processes on one study. Rank 0 hands out the runs and writes all the results, and
// computes on its own worker threads as the other ranks do.

#include <chrono>
#include <optional>
#include <stdexcept>
#include <string>

#include "src/study/config/given_run.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {

struct Message {
  int source = 0;
  std::string bytes;
};

/// How long a rank may be silent before it counts as lost: DEEPCGS_RANK_TIMEOUT seconds, or 30.
std::chrono::duration<double> rank_patience();
/// At the start, a rank may be silent for this multiple of rank_patience(). The other ranks must
/// read the study before they say hello, and rank 0 must check the data.
inline constexpr int kStartingPatience = 20;

class RankLost : public std::runtime_error {
 public:
  explicit RankLost(int rank, const std::string& host = "");
};

/// Open MPI waits for ever for a host that it cannot reach, even after an abort, unless it is
/// interrupted repeatedly. After a RankLost, this function sends those interrupts, provided that
/// the parent process is Open MPI's launcher.
void release_launcher();

/// Messages between two ranks arrive in order. Only one thread at a time may use a cluster. Its
/// functions throw RankLost if a long message is not transferred in time.
class Cluster {
 public:
  /// Up to this many bytes are sent without waiting for the receiver.
  static constexpr std::size_t kShortMessage = 3800;

  /// `local` counts only the ranks on this machine.
  Cluster(int rank, int size, LocalRank local) : rank_(rank), size_(size), local_(local) {}
  virtual ~Cluster() = default;

  int rank() const { return rank_; }
  int size() const { return size_; }
  LocalRank local() const { return local_; }
  virtual void send(int rank, const std::string& bytes, std::chrono::duration<double> allowed) = 0;
  virtual std::optional<Message> poll() = 0;

 private:
  int rank_;
  int size_;
  LocalRank local_;
};

/// Computes runs that are numbered from `first` on, and returns once they are all in the folder.
using RunOffer = std::function<void(std::int64_t first, std::vector<GivenRun> runs)>;

/// Runs that take the place of a study's own. Each may depend on the results of earlier ones.
struct GivenRuns {
  /// An upper bound on the run numbers, which all lie below it.
  std::int64_t most;
  /// Called once, on rank 0.
  std::function<void(const RunOffer&)> propose;
};

/// How a front end runs a study.
struct Launch {
  Cluster* cluster = nullptr;
  bool tell_of_choice = true;  ///< Whether to report which back end `automatic` chose, and why.
  /// Receives hints about a valid study. By default they go to StudyOptions::on_warning.
  std::function<void(const std::string&)> on_hint{};
  /// Whether the study is a round of a search. A setting with unusable data then fails only its own
  /// runs.
  bool is_round = false;
  bool writes_report = true;
  /// If set, this receives the result of every run on rank 0, including the resumed runs.
  ResultObserver on_result{};
  /// Another result folder. `automatic` keeps that folder's back end if the study's own folder has
  /// none yet.
  std::filesystem::path earlier_folder{};
  std::optional<GivenRuns> given{};
};

/// Ranks other than 0 return an empty result.
StudyResult run_study(StudyFile study, const StudyOptions& options, const Launch& launch);

}  // namespace deepcgs::detail
