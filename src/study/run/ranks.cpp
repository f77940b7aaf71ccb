#include "src/study/run/ranks.hpp"

#include <fmt/format.h>

#include <thread>

#include "src/study/run/messages.hpp"

namespace deepcgs::detail {

LeadRank::LeadRank(Exchange& shared, Cluster& cluster, std::string study_text, Warnings& warnings)
    : shared_(&shared),
      cluster_(&cluster),
      study_text_(std::move(study_text)),
      warnings_(&warnings) {}

void LeadRank::attend() {
  constexpr int kMostMessages = 1000;
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock || refused_) return;
  ++times_attended_;
  for (int served = 0; served < kMostMessages; ++served) {
    const std::optional<Message> message = cluster_->poll();
    if (!message) return;
    Unpacker in{message->bytes};
    const std::int64_t topic = in.number();
    if (topic == kHello && in.text() != study_text_) {
      refused_ = true;
      throw InputError(
          fmt::format("rank {} has read another study or other data than rank 0; give every "
                      "machine the same files",
                      message->source));
    }
    if (topic == kRequest) {
      const auto runs = take(static_cast<int>(in.number()));
      cluster_->send(message->source,
                     runs ? Packer().number(1).runs(*runs).bytes : Packer().number(0).bytes);
    }
    if (topic == kGiveBack) give_back(in.runs());
    if (topic == kResults) {
      std::vector<RunResult> results;
      while (!in.bytes.empty())
        results.push_back({in.number(), in.number() != 0, in.text(), in.text()});
      deliver(results);
    }
    if (topic == kWarning) warnings_->add(in.text());
    if (topic == kSignOff) ++signed_off_;
  }
}

FollowingRank::FollowingRank(Cluster& cluster, const std::string& study_text,
                             const std::atomic<bool>& stopping)
    : cluster_(&cluster), stopping_(&stopping) {
  send(Packer().number(kHello).text(study_text).bytes);
}

void FollowingRank::send(const std::string& bytes) {
  const std::lock_guard lock(mutex_);
  cluster_->send(0, bytes);
}

std::optional<std::vector<std::int64_t>> FollowingRank::take(int most) {
  const std::lock_guard lock(mutex_);
  send_results();
  cluster_->send(0, Packer().number(kRequest).number(most).bytes);
  while (!*stopping_) {
    if (const std::optional<Message> reply = cluster_->poll()) {
      Unpacker in{reply->bytes};
      if (in.number() == 0) break;
      return in.runs();
    }
    std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
  return std::nullopt;
}

void FollowingRank::give_back(std::span<const std::int64_t> runs) {
  send(Packer().number(kGiveBack).runs(runs).bytes);
}

void FollowingRank::deliver(std::span<const RunResult> results) {
  Packer out;
  for (const RunResult& result : results)
    out.number(result.run).number(result.failed ? 1 : 0).text(result.row).text(result.trajectory);
  const std::lock_guard lock(mutex_);
  if (sizeof(Topic) + unsent_.size() + out.bytes.size() > Cluster::kShortMessage) send_results();
  unsent_ += out.bytes;
}

void FollowingRank::send_results() {
  if (!unsent_.empty()) cluster_->send(0, Packer().number(kResults).bytes + unsent_);
  unsent_.clear();
}

void FollowingRank::flush() {
  const std::lock_guard lock(mutex_);
  send_results();
}

void FollowingRank::warn(const std::string& warning) {
  send(Packer().number(kWarning).text(warning).bytes);
}

void FollowingRank::sign_off() { send(Packer().number(kSignOff).bytes); }

}  // namespace deepcgs::detail
