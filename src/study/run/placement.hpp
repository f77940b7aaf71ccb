#pragma once

// Which back end each rank of a study computes on. Rank 0 decides, and tells the others before any
// run is handed out.

#include "src/study/results/provenance.hpp"
#include "src/study/run/cluster.hpp"
#include "src/study/run/program_cache.hpp"

namespace deepcgs::detail {

class Placement {
 public:
  /// One back end for each worker of this rank.
  using Backends = std::vector<std::unique_ptr<Backend>>;

  /// `cluster` is null for a single process, and `runs` bounds the number of workers.
  Placement(const StudyOptions& options, Cluster* cluster, Warnings& warnings, std::int64_t runs);

  /// Chooses the back end, on rank 0. `automatic` keeps the back end of `earlier` if there is one,
  /// and otherwise times the workload. `workload` is called with the number of CPU workers.
  Backends decide(const std::optional<Provenance>& earlier,
                  const std::function<Workload(int workers)>& workload, bool tell_of_choice);
  /// The choice, and the processor that rank 0 is using.
  const Provenance& provenance() const { return provenance_; }
  /// Tells the other ranks of the decision.
  void announce() const;

  /// On the other ranks, answers the questions of rank 0 until its decision arrives. A back end
  /// that this rank asked for explicitly overrides the decision.
  Backends await_decision();

 private:
  std::unique_ptr<Backend> open_lead_gpu();
  /// If the back end is `automatic` and the GPU cannot be used, this warns and returns null.
  std::unique_ptr<Backend> open_chosen_gpu(const std::function<std::unique_ptr<Backend>()>& open);
  Message await_message(int awaited_rank) const;
  std::unique_ptr<Backend> make_cpu_worker() const { return make_cpu_backend(threads_ / workers_); }
  Backends with_siblings(std::unique_ptr<Backend> gpu) const;

  BackendKind asked_;
  Cluster* cluster_;
  Warnings* warnings_;
  int threads_;
  int workers_;
  LocalRank local_;
  Provenance provenance_;
  BackendKind decided_ = BackendKind::cpu;
  /// For each rank, the number of ranks on its GPU, or 0 until the ranks have been asked.
  std::vector<int> sharers_;
};

}  // namespace deepcgs::detail
