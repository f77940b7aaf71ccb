#pragma once

// Two ranks as threads of one process, with queues between them.

#include <array>
#include <deque>
#include <mutex>

#include "src/study/run/cluster.hpp"

namespace deepcgs::test {

struct PostOffice {
  std::mutex mutex;
  std::array<std::deque<detail::Message>, 2> boxes;
  bool cut = false;
  /// The total time that senders would have waited for long messages while the link was cut.
  std::chrono::duration<double> waited{};
};

class ThreadRank final : public detail::Cluster {
 public:
  ThreadRank(PostOffice& post, int rank) : Cluster(rank, 2, {rank, 2}), post_(&post) {}

  void send(int rank, const std::string& bytes, std::chrono::duration<double> allowed) override {
    const std::lock_guard lock(post_->mutex);
    if (post_->cut && bytes.size() > kShortMessage) {
      post_->waited += allowed;
      throw detail::RankLost(rank);
    }
    post_->boxes.at(rank).push_back({this->rank(), bytes});
  }
  std::optional<detail::Message> poll() override {
    const std::lock_guard lock(post_->mutex);
    std::deque<detail::Message>& box = post_->boxes.at(rank());
    if (box.empty()) return std::nullopt;
    detail::Message message = box.front();
    box.pop_front();
    return message;
  }

 private:
  PostOffice* post_;
};

}  // namespace deepcgs::test
