#pragma once

// How runs and results travel between rank 0 and the other ranks.

#include <atomic>
#include <mutex>
#include <thread>

#include "src/study/run/cluster.hpp"
#include "src/study/run/exchange.hpp"
#include "src/study/run/program_cache.hpp"

namespace deepcgs::detail {

/// Rank 0's exchange, which it shares with the other ranks.
class LeadRank final : public Exchange {
 public:
  LeadRank(Exchange& shared, Cluster& cluster, std::string study_text, Warnings& warnings);

  std::optional<std::vector<std::int64_t>> take(int most) override { return shared_->take(most); }
  std::optional<GivenRun> given(std::int64_t run) override { return shared_->given(run); }
  void give_back(std::span<const std::int64_t> runs) override { shared_->give_back(runs); }
  void deliver(std::span<const RunResult> results) override { shared_->deliver(results); }
  /// Answers the waiting messages, unless another thread is doing so. Throws RankLost.
  void attend() override;

  std::int64_t times_attended() const { return times_attended_; }
  bool all_signed_off() const { return signed_off_ == cluster_->size() - 1; }

 private:
  struct Follower {
    std::chrono::steady_clock::time_point heard = std::chrono::steady_clock::now();
    std::string host{};  ///< Empty until the rank has sent kHello.
    bool signed_off = false;
  };

  void serve(const Message& message);
  std::string reply_to_request(int most);
  void require_signs_of_life() const;

  std::vector<Follower> followers_;  ///< One for each rank.
  std::chrono::duration<double> patience_ = rank_patience();
  Exchange* shared_;
  Cluster* cluster_;
  std::string study_text_;
  Warnings* warnings_;
  std::mutex mutex_;
  /// Set when a rank has read a different study. Other threads must not accept its results while
  /// the error ends the study.
  bool refused_ = false;
  std::atomic<std::int64_t> times_attended_{0};
  std::atomic<int> signed_off_{0};
};

/// Rank 0's exchange, as another rank sees it.
class FollowingRank final : public Exchange {
 public:
  /// Rank 0 checks that this rank has read the same study.
  FollowingRank(Cluster& cluster, const std::string& study_text, const std::atomic<bool>& stopping);

  std::optional<std::vector<std::int64_t>> take(int most) override;
  std::optional<GivenRun> given(std::int64_t run) override;
  void give_back(std::span<const std::int64_t> runs) override;
  /// The results of quick runs are collected into one message, which is sent at the latest by the
  /// next take() or flush().
  void deliver(std::span<const RunResult> results) override;
  void flush();
  void warn(const std::string& warning);
  void sign_off();

 private:
  void send(const std::string& bytes);
  void beat(const std::stop_token& stop);
  // The caller of these three must hold the mutex.
  std::chrono::duration<double> allowed_wait() const;
  void post(const std::string& bytes);
  void send_results();

  Cluster* cluster_;
  const std::atomic<bool>* stopping_;
  std::mutex mutex_;
  std::string unsent_;
  std::map<std::int64_t, GivenRun> given_;
  std::chrono::duration<double> patience_ = rank_patience();
  bool answered_ = false;
  bool cut_off_ = false;  ///< Set once rank 0 is lost, so that other threads fail without waiting.
  bool signed_off_ = false;
  std::jthread heartbeat_;
};

}  // namespace deepcgs::detail
