#include "src/study/run/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <thread>

#include "kernels/base/deadline.hpp"
#include "kernels/base/interrupt.hpp"
#include "kernels/base/thread_pool.hpp"
#include "src/backend/cuda_module.hpp"
#include "src/study/run/messages.hpp"

namespace deepcgs::detail {
namespace {

int threads_of_rank(const StudyOptions& options, const Cluster* cluster, Warnings& warnings) {
  const int threads = resolve_threads(options.threads);
  if (cluster == nullptr || options.threads != 0) return threads;
  const int share =
      std::max(static_cast<int>(std::thread::hardware_concurrency()) / cluster->local().ranks, 1);
  if (2 * threads <= share && std::getenv("OMPI_COMM_WORLD_SIZE") != nullptr) {
    warnings.add(
        fmt::format("each rank is bound to {} of the {} cores that it could have; to use them "
                    "all, give mpirun --bind-to none",
                    threads, share));
  }
  return std::min(share, threads);
}

/// Returns an empty string if the rank has no GPU.
std::string uuid_of_gpu(LocalRank local) {
  try {
    require_cuda_driver();
    return cuda_module().device_uuid(local);
  } catch (const BackendError&) {
    return "";
  }
}

}  // namespace

Placement::Placement(const StudyOptions& options, Cluster* cluster, Warnings& warnings,
                     std::int64_t runs)
    : asked_(options.backend),
      cluster_(cluster),
      warnings_(&warnings),
      threads_(threads_of_rank(options, cluster, warnings)),
      workers_(static_cast<int>(std::min<std::int64_t>(threads_, runs))),
      local_(cluster != nullptr ? cluster->local() : LocalRank{}),
      sharers_(cluster != nullptr ? cluster->size() : 1) {}

Message Placement::await_message(int awaited_rank) const {
  for (const Deadline deadline(kStartingPatience * rank_patience().count()); !deadline.passed();) {
    if (std::optional<Message> message = cluster_->poll()) return std::move(*message);
    poll_interrupt();
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
  throw RankLost(awaited_rank);
}

// GPUs are compared by UUID, since a device number does not identify one. Under Slurm's
// --gpus-per-task=1, each rank sees its own GPU as number 0.
std::unique_ptr<Backend> Placement::open_lead_gpu() {
  std::vector<std::optional<std::string>> uuids(sharers_.size());
  uuids[0] = cuda_module().device_uuid(local_);
  for (int rank = 1; rank < std::ssize(uuids); ++rank)
    cluster_->send(rank, Packer().number(kNameYourGpu).bytes, kStartingPatience * rank_patience());
  for (int rank = 1; rank < std::ssize(uuids); ++rank) {
    while (!uuids[rank]) {
      Message reply = await_message(rank);
      uuids.at(reply.source) = Unpacker{reply.bytes}.text();
    }
  }
  for (std::size_t rank = 0; rank < uuids.size(); ++rank)
    sharers_[rank] = static_cast<int>(std::ranges::count(uuids, uuids[rank]));
  local_.sharers = sharers_[0];
  return cuda_module().make_backend(local_);
}

std::unique_ptr<Backend> Placement::open_chosen_gpu(
    const std::function<std::unique_ptr<Backend>()>& open) {
  if (asked_ == BackendKind::cuda) return open();
  try {
    require_cuda_driver();
    return open();
  } catch (const BackendError& error) {
    warnings_->add(fmt::format(
        "a GPU was chosen for this study, but {} is using the CPU, because {}",
        cluster_ != nullptr ? fmt::format("rank {}", cluster_->rank()) : "this run", error.what()));
    return nullptr;
  }
}

Placement::Backends Placement::with_siblings(std::unique_ptr<Backend> gpu) const {
  Backends backends;
  backends.push_back(gpu ? std::move(gpu) : make_cpu_worker());
  while (std::ssize(backends) < workers_) {
    std::unique_ptr<Backend> sibling = backends.front()->make_sibling();
    if (!sibling) break;
    backends.push_back(std::move(sibling));
  }
  return backends;
}

Placement::Backends Placement::decide(const std::optional<Provenance>& earlier,
                                      const std::function<Workload(int)>& workload,
                                      bool tell_of_choice) {
  const auto open = [this] { return open_lead_gpu(); };
  std::unique_ptr<Backend> gpu;
  if (asked_ == BackendKind::automatic && !earlier) {
    BackendChoice choice = choose_backend(
        *make_cpu_worker(), [&] { return workload(workers_); }, open);
    if (tell_of_choice || choice.gpu_is_faulty) warnings_->add(choice.reason);
    gpu = std::move(choice.gpu);
    provenance_ = {gpu ? BackendKind::cuda : BackendKind::cpu, choice.reason};
  } else {
    provenance_ = asked_ == BackendKind::automatic
                      ? Provenance{earlier->backend, earlier->reason}
                      : Provenance{asked_, "this back end was asked for"};
    if (provenance_.backend == BackendKind::cuda) gpu = open_chosen_gpu(open);
    if (asked_ == BackendKind::automatic && tell_of_choice &&
        (gpu || earlier->backend == BackendKind::cpu))
      warnings_->add(fmt::format("using {}, because it was chosen for this study before",
                                 gpu ? "the GPU" : "the CPU"));
  }
  decided_ = gpu ? BackendKind::cuda : BackendKind::cpu;
  provenance_.hardware = {gpu ? gpu->hardware() : cpu_name()};
  return with_siblings(std::move(gpu));
}

void Placement::announce() const {
  for (int rank = 1; rank < std::ssize(sharers_); ++rank) {
    cluster_->send(rank,
                   Packer()
                       .number(decided_ == BackendKind::cuda ? kUseGpu : kUseCpu)
                       .number(sharers_[rank])
                       .bytes,
                   kStartingPatience * rank_patience());
  }
}

Placement::Backends Placement::await_decision() {
  while (true) {
    const Message message = await_message(0);
    Unpacker in{message.bytes};
    const std::int64_t order = in.number();
    if (order == kNameYourGpu) {
      cluster_->send(0, Packer().text(asked_ == BackendKind::cpu ? "" : uuid_of_gpu(local_)).bytes,
                     kStartingPatience * rank_patience());
      continue;
    }
    // When rank 0 abandons a search, its message is only a 0.
    if (!in.bytes.empty()) local_.sharers = static_cast<int>(in.number());
    if (asked_ == BackendKind::automatic ? order != kUseGpu : asked_ == BackendKind::cpu)
      return with_siblings(nullptr);
    return with_siblings(open_chosen_gpu([this] { return cuda_module().make_backend(local_); }));
  }
}

}  // namespace deepcgs::detail
