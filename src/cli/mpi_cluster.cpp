#include "src/cli/mpi_cluster.hpp"

#ifdef DEEPCGS_WITH_MPI
#include <mpi.h>

#include <chrono>
#include <climits>
#include <cstdlib>
#include <deque>
#include <thread>

namespace deepcgs::cli {
namespace {

/// Open MPI spends about 0.2 s probing for fabrics, which a job on one machine has no use for.
void skip_fabrics_on_one_machine() {
  const char* const all = std::getenv("OMPI_COMM_WORLD_SIZE");
  const char* const here = std::getenv("OMPI_COMM_WORLD_LOCAL_SIZE");
  if (all == nullptr || here == nullptr || std::string_view(all) != here) return;
  for (const char* choice : {"OMPI_MCA_pml", "OMPI_MCA_mtl", "OMPI_MCA_btl"}) {
    if (std::getenv(choice) != nullptr) return;
  }
  setenv("OMPI_MCA_pml", "ob1", 0);
  setenv("OMPI_MCA_btl", "self,vader,tcp", 0);
}

class World final : public MpiJob {
 public:
  World() {
    skip_fabrics_on_one_machine();
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided);
    if (provided < MPI_THREAD_SERIALIZED)
      throw std::runtime_error("this MPI library cannot be used from threads");
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &size_);
    MPI_Comm machine = MPI_COMM_NULL;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &local_rank_);
    MPI_Comm_size(machine, &local_size_);
    MPI_Comm_free(&machine);
  }

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  int local_rank() const override { return local_rank_; }
  int local_size() const override { return local_size_; }

  void send(int rank, const std::string& bytes, std::chrono::duration<double> allowed) override {
    if (bytes.size() > INT_MAX)
      throw std::length_error(
          "a run's trajectory is beyond the 2 GiB that ranks can send; set "
          "scenario.keep_trajectories = 0, and --replay the runs that you need");
    // Even a short MPI_Send may spin until the receiver next polls.
    Posted& posted = posted_.emplace_back(Posted{bytes});
    MPI_Isend(posted.bytes.data(), static_cast<int>(bytes.size()), MPI_BYTE, rank, 0,
              MPI_COMM_WORLD, &posted.request);
    // A long message needs this rank's help on its way, and would keep the receiver waiting.
    const std::size_t most_left = bytes.size() > kShortMessage ? 0 : kMaxPosted;
    const auto deadline = std::chrono::steady_clock::now() + allowed;
    for (int done = 1; !posted_.empty() && (done != 0 || posted_.size() > most_left);) {
      MPI_Test(&posted_.front().request, &done, MPI_STATUS_IGNORE);
      if (done != 0) posted_.pop_front();
      if (std::chrono::steady_clock::now() > deadline) throw detail::RankLost(rank);
    }
  }

  std::optional<detail::Message> poll() override {
    int waiting = 0;
    MPI_Status status;
    // The first probe may only move a message in from the network.
    for (int attempt = 0; attempt < 2 && waiting == 0; ++attempt)
      MPI_Iprobe(MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &waiting, &status);
    if (waiting == 0) return std::nullopt;
    int size = 0;
    MPI_Get_count(&status, MPI_BYTE, &size);
    // The buffer outlives a message that never arrives whole.
    Posted& incoming = incoming_.emplace_back(Posted{std::string(size, '\0')});
    MPI_Irecv(incoming.bytes.data(), size, MPI_BYTE, status.MPI_SOURCE, 0, MPI_COMM_WORLD,
              &incoming.request);
    const auto deadline = std::chrono::steady_clock::now() + patience_;
    for (int done = 0; done == 0; MPI_Test(&incoming.request, &done, MPI_STATUS_IGNORE)) {
      if (std::chrono::steady_clock::now() > deadline) throw detail::RankLost(status.MPI_SOURCE);
    }
    detail::Message message{status.MPI_SOURCE, std::move(incoming.bytes)};
    incoming_.pop_back();
    return message;
  }

  void leave(int status) override {
    MPI_Request everyone = MPI_REQUEST_NULL;
    MPI_Ibarrier(MPI_COMM_WORLD, &everyone);
    // Ranks that are still working would wait for this one for ever, so a failure waits briefly.
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(3);
    for (int arrived = 0; arrived == 0; MPI_Test(&everyone, &arrived, MPI_STATUS_IGNORE)) {
      if (status != 0 && std::chrono::steady_clock::now() > deadline) {
        detail::release_launcher();
        MPI_Abort(MPI_COMM_WORLD, status);
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    for (Posted& posted : posted_) MPI_Request_free(&posted.request);
    MPI_Finalize();
  }

 private:
  static constexpr std::size_t kMaxPosted = 256;
  struct Posted {
    std::string bytes;
    MPI_Request request = MPI_REQUEST_NULL;
  };

  std::deque<Posted> posted_;
  std::deque<Posted> incoming_;
  std::chrono::duration<double> patience_ = detail::rank_patience();
  int rank_ = 0;
  int size_ = 1;
  int local_rank_ = 0;
  int local_size_ = 1;
};

}  // namespace

std::unique_ptr<MpiJob> join_mpi_job() {
  for (const char* variable : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"}) {
    if (std::getenv(variable) != nullptr) return std::make_unique<World>();
  }
  return nullptr;
}

}  // namespace deepcgs::cli
#else
std::unique_ptr<deepcgs::cli::MpiJob> deepcgs::cli::join_mpi_job() { return nullptr; }
#endif
