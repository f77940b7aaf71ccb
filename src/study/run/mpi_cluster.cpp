#include "src/study/run/mpi_cluster.hpp"

#include <climits>
#include <thread>

namespace deepcgs::detail {
namespace {

/// A rank waits for its short messages only when more than this many are under way.
constexpr std::size_t kMostPosted = 256;
/// A rank that has failed waits this long for the others to fail in the same way.
constexpr std::chrono::seconds kTimeToFail{3};

bool within(std::chrono::duration<double> allowed, const std::function<bool()>& is_done) {
  const auto start = std::chrono::steady_clock::now();
  while (!is_done()) {
    if (std::chrono::steady_clock::now() - start > allowed) return false;
  }
  return true;
}

}  // namespace

void MpiCluster::send(int rank, const std::string& bytes, std::chrono::duration<double> allowed) {
  if (bytes.size() > INT_MAX)
    throw std::length_error(
        "a run's trajectory is beyond the 2 GiB that ranks can send; set "
        "scenario.keep_trajectories = 0, and --replay the runs that you need");
  // Even a short MPI_Send may spin until the receiver next polls.
  Posted& posted = posted_.emplace_back(Posted{bytes});
  posted.is_done = start_send(rank, posted.bytes);
  // A long message progresses only while this rank calls MPI, so it is completed here. Otherwise
  // the receiver would have to wait.
  const bool drained = within(allowed, [&] {
    while (!posted_.empty() && posted_.front().is_done()) posted_.pop_front();
    return posted_.size() <= (bytes.size() > kShortMessage ? 0 : kMostPosted);
  });
  if (!drained) throw RankLost(rank);
}

std::optional<Message> MpiCluster::poll() {
  // The first probe may only move a message in from the network.
  std::optional<std::pair<int, int>> waiting = probe();
  if (!waiting) waiting = probe();
  if (!waiting) return std::nullopt;
  const auto [source, size] = *waiting;
  // The buffer is a member, since MPI may still write to it if the message never arrives in full.
  if (!within(patience_, start_receive(source, incoming_.emplace_back(size, '\0'))))
    throw RankLost(source);
  Message message{source, std::move(incoming_.back())};
  incoming_.pop_back();
  return message;
}

void MpiCluster::leave(int status, const std::function<void()>& explain) {
  const Request everyone = start_barrier();
  const bool together =
      within(status != 0 ? kTimeToFail : std::chrono::duration<double>::max(), [&] {
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
        return everyone();
      });
  if (!together) {
    if (explain) explain();
    release_launcher();
    abort(status);
  }
  for (Posted& posted : posted_) posted.is_done = {};
}

}  // namespace deepcgs::detail
