#pragma once

#include <deque>
#include <functional>

#include "src/study/run/cluster.hpp"

namespace deepcgs::detail {

/// A cluster on MPI's non-blocking calls, with every wait limited in time. The command supplies
/// those calls from the MPI library, and the Python package from mpi4py.
class MpiCluster : public Cluster {
 public:
  using Cluster::Cluster;

  void send(int rank, const std::string& bytes, std::chrono::duration<double> allowed) final;
  std::optional<Message> poll() final;
  /// Ends this rank's part, and waits for the others. Working ranks would wait for ever for one
  /// that has failed, so after a failure this waits only briefly, and then calls `explain` and
  /// aborts the whole job.
  void leave(int status, const std::function<void()>& explain = {});

 protected:
  /// Tests a request, and returns whether it has completed.
  using Request = std::function<bool()>;

  /// For both functions, `bytes` stays valid until the request has completed, or else until the
  /// cluster is destroyed.
  virtual Request start_send(int rank, const std::string& bytes) = 0;
  virtual Request start_receive(int rank, std::string& bytes) = 0;
  /// Returns the source and the size of a waiting message, if there is one.
  virtual std::optional<std::pair<int, int>> probe() = 0;
  virtual Request start_barrier() = 0;
  virtual void abort(int status) = 0;

 private:
  struct Posted {
    std::string bytes;
    Request is_done{};
  };

  std::deque<Posted> posted_;
  std::deque<std::string> incoming_;
  std::chrono::duration<double> patience_ = rank_patience();
};

}  // namespace deepcgs::detail
