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
/// Of the patience. A rank has its study to read before it says hello, and rank 0 its data to
/// check.
inline constexpr int kStartingPatience = 20;

class RankLost : public std::runtime_error {
 public:
  explicit RankLost(int rank, const std::string& host = "");
};

/// Open MPI waits for ever for a host that it cannot reach, even after an abort, unless it is
/// interrupted repeatedly. So after a RankLost this does that, if its launcher is our parent.
void release_launcher();

/// Messages between two ranks arrive in order. One thread at a time may call it. It throws
/// RankLost if a long message makes no way in time.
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
  /// Their numbers are below this.
  std::int64_t most;
  /// It is called once, on rank 0.
  std::function<void(const RunOffer&)> propose;
};

/// How a front end runs a study.
struct Launch {
  Cluster* cluster = nullptr;
  bool tell_of_choice = true;  ///< Say what `automatic` chose, and why.
  /// Takes advice on a study that is sound. By default StudyOptions::on_warning does.
  std::function<void(const std::string&)> on_hint{};
  /// In a round of a search, a setting whose data will not do fails only its own runs.
  bool is_round = false;
  bool writes_report = true;
  /// Optional: on rank 0 it takes the result of every run of the study, the resumed ones too.
  ResultObserver on_result{};
  /// Another result folder, whose back end `automatic` keeps if the study's own has none yet.
  std::filesystem::path earlier_folder{};
  std::optional<GivenRuns> given{};
};

/// Ranks other than 0 return an empty result.
StudyResult run_study(StudyFile study, const StudyOptions& options, const Launch& launch);

}  // namespace deepcgs::detail
