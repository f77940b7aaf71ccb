#include "src/cli/mpi_job.hpp"

#ifdef DEEPCGS_WITH_MPI
#include <mpi.h>

#include <cstdlib>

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

class World final : public detail::MpiCluster {
 public:
  using MpiCluster::MpiCluster;
  ~World() override {
    if (leaving_) MPI_Finalize();
  }

 private:
  /// Calls start(request), and returns a function that tests for completion. Destroying that
  /// function frees a request that has not completed.
  template <class Start>
  static Request started(const Start& start) {
    const std::shared_ptr<MPI_Request> request(new MPI_Request, [](MPI_Request* own) {
      if (*own != MPI_REQUEST_NULL) MPI_Request_free(own);
      delete own;
    });
    start(request.get());
    return [request] {
      int done = 0;
      MPI_Test(request.get(), &done, MPI_STATUS_IGNORE);
      return done != 0;
    };
  }

  Request start_send(int rank, const std::string& bytes) override {
    return started([&](MPI_Request* request) {
      MPI_Isend(bytes.data(), static_cast<int>(bytes.size()), MPI_BYTE, rank, 0, MPI_COMM_WORLD,
                request);
    });
  }
  Request start_receive(int rank, std::string& bytes) override {
    return started([&](MPI_Request* request) {
      MPI_Irecv(bytes.data(), static_cast<int>(bytes.size()), MPI_BYTE, rank, 0, MPI_COMM_WORLD,
                request);
    });
  }
  std::optional<std::pair<int, int>> probe() override {
    int waiting = 0;
    MPI_Status status;
    MPI_Iprobe(MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &waiting, &status);
    if (waiting == 0) return std::nullopt;
    int size = 0;
    MPI_Get_count(&status, MPI_BYTE, &size);
    return std::pair(status.MPI_SOURCE, size);
  }
  Request start_barrier() override {
    leaving_ = true;
    return started([](MPI_Request* request) { MPI_Ibarrier(MPI_COMM_WORLD, request); });
  }
  void abort(int status) override { MPI_Abort(MPI_COMM_WORLD, status); }

  bool leaving_ = false;
};

}  // namespace

std::unique_ptr<detail::MpiCluster> join_mpi_job() {
  const auto is_set = [](const char* name) { return std::getenv(name) != nullptr; };
  if (!is_set("OMPI_COMM_WORLD_SIZE") && !is_set("PMI_SIZE") && !is_set("PMIX_RANK"))
    return nullptr;
  skip_fabrics_on_one_machine();
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided);
  if (provided < MPI_THREAD_SERIALIZED)
    throw std::runtime_error("this MPI library cannot be used from threads");
  int rank = 0;
  int size = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  MPI_Comm machine = MPI_COMM_NULL;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &machine);
  detail::LocalRank local;
  MPI_Comm_rank(machine, &local.rank);
  MPI_Comm_size(machine, &local.ranks);
  MPI_Comm_free(&machine);
  return std::make_unique<World>(rank, size, local);
}

}  // namespace deepcgs::cli
#else
std::unique_ptr<deepcgs::detail::MpiCluster> deepcgs::cli::join_mpi_job() { return nullptr; }
#endif
