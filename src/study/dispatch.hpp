#pragma once

// How runs and results travel: within rank 0, and between it and the other ranks.

#include <mutex>

#include "src/study/cluster.hpp"
#include "src/study/worker.hpp"

namespace deepcgs::detail {

/// Hands out the runs that the folder lacks, in order.
class Dispatcher final : public Exchange {
 public:
  /// Only runs from `first` to before `last` count. `workers` is about how many share them.
  Dispatcher(ResultFolder& folder, std::int64_t first, std::int64_t last, int workers);

  std::int64_t pending_at_start() const { return pending_at_start_; }
  std::vector<std::int64_t> take(int most) override;
  void deliver(std::span<const RunResult> results) override { folder_->add(results); }

  /// Answers the other ranks' waiting messages. True once they have all signed off.
  bool serve(Cluster& cluster, const std::string& study_text, Warnings& warnings);

 private:
  ResultFolder* folder_;
  std::mutex mutex_;
  std::int64_t next_;
  std::int64_t pending_;
  std::int64_t pending_at_start_;
  int workers_;
  int signed_off_ = 0;
};

/// The dispatcher as another rank sees it.
class RemoteDispatcher final : public Exchange {
 public:
  /// Rank 0 checks that this rank has read the same study.
  RemoteDispatcher(Cluster& cluster, const std::string& study_text,
                   const std::atomic<bool>& stopping);

  std::vector<std::int64_t> take(int most) override;
  /// Quick runs wait for each other, to share a message, until the next take() or flush().
  void deliver(std::span<const RunResult> results) override;
  void flush();
  void warn(const std::string& warning);
  void sign_off();

 private:
  void send(const std::string& bytes);
  /// Needs the mutex.
  void send_results();

  Cluster* cluster_;
  const std::atomic<bool>* stopping_;
  std::mutex mutex_;
  std::string unsent_;
};

}  // namespace deepcgs::detail
