#include "src/study/run/ranks.hpp"

#include <fmt/format.h>

#include <condition_variable>

#include "src/study/results/folder_lock.hpp"
#include "src/study/run/messages.hpp"

namespace deepcgs::detail {
namespace {

using RankClock = std::chrono::steady_clock;

constexpr int kBeatsInPatience = 10;

void pack(const GivenRun& run, Packer& out) {
  out.text(run.analysis)
      .numbers({run.drawn.begin(), run.drawn.end()})
      .number(run.draw)
      .text(text_of(run.moves))
      .text(run.varied)
      .numbers({run.varied_value})
      .number(run.recorded ? 1 : 0);
}

GivenRun unpack(Unpacker& in) {
  const std::string analysis = in.text();
  const std::vector<double> drawn = in.numbers();
  return {analysis,        Eigen::RowVectorXd::Map(drawn.data(), std::ssize(drawn)),
          in.number(),     moves_in(in.text()),
          in.text(),       in.numbers().at(0),
          in.number() != 0};
}

}  // namespace

LeadRank::LeadRank(Exchange& shared, Cluster& cluster, std::string study_text, Warnings& warnings)
    : followers_(cluster.size()),
      shared_(&shared),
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
    if (!message) return require_signs_of_life();
    serve(*message);
  }
}

std::string LeadRank::reply_to_request(int most) {
  const auto runs = take(most);
  if (!runs) return Packer().number(0).bytes;
  Packer packed;
  for (const std::int64_t run : *runs) {
    if (const std::optional<GivenRun> own = given(run)) pack(*own, packed);
  }
  Packer reply;
  reply.number(1).number(packed.bytes.empty() ? 0 : std::ssize(*runs)).bytes += packed.bytes;
  return reply.runs(*runs).bytes;
}

void LeadRank::serve(const Message& message) {
  Follower& follower = followers_.at(message.source);
  follower.heard = RankClock::now();
  Unpacker in{message.bytes};
  const std::int64_t topic = in.number();
  if (topic == kHello && in.text() != study_text_) {
    refused_ = true;
    throw InputError(
        fmt::format("rank {} has read another study or other data than rank 0; give every "
                    "machine the same files",
                    message.source));
  }
  if (topic == kHello) follower.host = in.text();
  if (topic == kRequest)
    cluster_->send(message.source, reply_to_request(static_cast<int>(in.number())), patience_);
  if (topic == kGiveBack) give_back(in.runs());
  if (topic == kResults) {
    std::vector<RunResult> results;
    while (!in.bytes.empty())
      results.push_back(
          {in.number(), in.number() != 0, in.text(), in.text(), in.numbers(), in.text()});
    deliver(results);
  }
  if (topic == kWarning) warnings_->add(in.text());
  if (topic == kSignOff) {
    follower.signed_off = true;
    ++signed_off_;
  }
}

// Call this only after every waiting message has been read, so that a pause of this rank does not
// make another rank look lost.
void LeadRank::require_signs_of_life() const {
  const RankClock::time_point now = RankClock::now();
  for (int rank = 1; rank < std::ssize(followers_); ++rank) {
    const Follower& own = followers_[rank];
    if (!own.signed_off && now - own.heard > patience_ * (own.host.empty() ? kStartingPatience : 1))
      throw RankLost(rank, own.host);
  }
}

FollowingRank::FollowingRank(Cluster& cluster, const std::string& study_text,
                             const std::atomic<bool>& stopping)
    : cluster_(&cluster), stopping_(&stopping) {
  send(Packer().number(kHello).text(study_text).text(host_name()).bytes);
  heartbeat_ = std::jthread([this](const std::stop_token& stop) { beat(stop); });
}

void FollowingRank::beat(const std::stop_token& stop) {
  std::mutex own;
  std::condition_variable_any never;
  std::unique_lock waiting(own);
  while (!never.wait_for(waiting, stop, patience_ / kBeatsInPatience,
                         [&] { return stop.stop_requested(); })) {
    try {
      // A thread that holds the mutex is talking to rank 0 already.
      if (const std::unique_lock lock(mutex_, std::try_to_lock); lock && !signed_off_)
        post(Packer().number(kStillHere).bytes);
    } catch (const std::exception&) {
      return;  // The next request meets the same error, and reports it.
    }
  }
}

// This rank waits twice as long as rank 0, which knows better which rank is lost and should report
// it first.
std::chrono::duration<double> FollowingRank::allowed_wait() const {
  return patience_ * (answered_ ? 2 : kStartingPatience);
}

void FollowingRank::post(const std::string& bytes) {
  if (cut_off_) throw RankLost(0);
  try {
    cluster_->send(0, bytes, allowed_wait());
  } catch (const RankLost&) {
    cut_off_ = true;
    throw;
  }
}

void FollowingRank::send(const std::string& bytes) {
  const std::lock_guard lock(mutex_);
  post(bytes);
}

std::optional<std::vector<std::int64_t>> FollowingRank::take(int most) {
  const std::lock_guard lock(mutex_);
  send_results();
  post(Packer().number(kRequest).number(most).bytes);
  const auto deadline = RankClock::now() + allowed_wait();
  while (!*stopping_) {
    if (const std::optional<Message> reply = cluster_->poll()) {
      answered_ = true;
      Unpacker in{reply->bytes};
      if (in.number() == 0) break;
      std::vector<GivenRun> given;
      for (std::int64_t count = in.number(); count > 0; --count) given.push_back(unpack(in));
      std::vector<std::int64_t> runs = in.runs();
      for (std::size_t k = 0; k < given.size(); ++k) given_[runs.at(k)] = std::move(given[k]);
      return runs;
    }
    cut_off_ = RankClock::now() > deadline;
    if (cut_off_) throw RankLost(0);
    std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
  return std::nullopt;
}

std::optional<GivenRun> FollowingRank::given(std::int64_t run) {
  const std::lock_guard lock(mutex_);
  const auto found = given_.extract(run);
  return found ? std::optional(std::move(found.mapped())) : std::nullopt;
}

void FollowingRank::give_back(std::span<const std::int64_t> runs) {
  send(Packer().number(kGiveBack).runs(runs).bytes);
}

void FollowingRank::deliver(std::span<const RunResult> results) {
  Packer out;
  for (const RunResult& result : results)
    out.number(result.run)
        .number(result.failed ? 1 : 0)
        .text(result.row)
        .text(result.trajectory)
        .numbers(result.numbers)
        .text(result.costs);
  const std::lock_guard lock(mutex_);
  if (sizeof(Topic) + unsent_.size() + out.bytes.size() > Cluster::kShortMessage) send_results();
  unsent_ += out.bytes;
}

void FollowingRank::send_results() {
  if (!unsent_.empty()) post(Packer().number(kResults).bytes + unsent_);
  unsent_.clear();
}

void FollowingRank::flush() {
  const std::lock_guard lock(mutex_);
  send_results();
}

void FollowingRank::warn(const std::string& warning) {
  send(Packer().number(kWarning).text(warning).bytes);
}

void FollowingRank::sign_off() {
  const std::lock_guard lock(mutex_);
  signed_off_ = true;
  post(Packer().number(kSignOff).bytes);
}

}  // namespace deepcgs::detail
