#include "src/study/dispatch.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <thread>

namespace deepcgs::detail {
namespace {

enum Topic : std::int64_t { kHello, kRequest, kResults, kWarning, kSignOff };

struct Packer {
  std::string bytes;

  Packer& number(std::int64_t value) {
    bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
    return *this;
  }
  Packer& text(const std::string& value) {
    number(std::ssize(value)).bytes += value;
    return *this;
  }
};

struct Unpacker {
  std::string_view bytes;

  std::int64_t number() {
    std::int64_t value = 0;
    std::memcpy(&value, take(sizeof(value)).data(), sizeof(value));
    return value;
  }
  std::string text() { return std::string(take(number())); }
  std::string_view take(std::size_t size) {
    if (size > bytes.size())
      throw std::runtime_error(
          "a message between ranks was cut short; do they run the same release?");
    const std::string_view front = bytes.substr(0, size);
    bytes.remove_prefix(size);
    return front;
  }
};

}  // namespace

Dispatcher::Dispatcher(ResultFolder& folder, std::int64_t first, std::int64_t last, int workers)
    : folder_(&folder),
      next_(first),
      pending_(
          std::count(folder.resumed().begin() + first, folder.resumed().begin() + last, false)),
      pending_at_start_(pending_),
      workers_(workers) {}

std::vector<std::int64_t> Dispatcher::take(int most) {
  const std::lock_guard lock(mutex_);
  // No worker takes more than its share of what is left, so that they finish together.
  const std::int64_t count = std::min<std::int64_t>(most, (pending_ + workers_ - 1) / workers_);
  std::vector<std::int64_t> runs;
  for (; std::ssize(runs) < count; ++next_) {
    if (!folder_->resumed()[next_]) runs.push_back(next_);
  }
  pending_ -= count;
  return runs;
}

bool Dispatcher::serve(Cluster& cluster, const std::string& study_text, Warnings& warnings) {
  std::vector<RunResult> results;
  for (int served = 0; served < 1000; ++served) {
    const std::optional<Message> message = cluster.poll();
    if (!message) break;
    Unpacker in{message->bytes};
    const std::int64_t topic = in.number();
    if (topic == kHello && in.text() != study_text) {
      throw InputError(
          fmt::format("rank {} has read another study or other data than rank 0; give every "
                      "machine the same files",
                      message->source));
    }
    if (topic == kRequest) {
      Packer reply;
      for (const std::int64_t run : take(static_cast<int>(in.number()))) reply.number(run);
      cluster.send(message->source, reply.bytes);
    }
    while (topic == kResults && !in.bytes.empty())
      results.push_back({in.number(), in.number() != 0, in.text(), in.text()});
    if (topic == kWarning) warnings.add(in.text());
    if (topic == kSignOff) ++signed_off_;
  }
  if (!results.empty()) deliver(results);
  return signed_off_ == cluster.size() - 1;
}

RemoteDispatcher::RemoteDispatcher(Cluster& cluster, const std::string& study_text,
                                   const std::atomic<bool>& stopping)
    : cluster_(&cluster), stopping_(&stopping) {
  send(Packer().number(kHello).text(study_text).bytes);
}

void RemoteDispatcher::send(const std::string& bytes) {
  const std::lock_guard lock(mutex_);
  cluster_->send(0, bytes);
}

std::vector<std::int64_t> RemoteDispatcher::take(int most) {
  const std::lock_guard lock(mutex_);
  send_results();
  cluster_->send(0, Packer().number(kRequest).number(most).bytes);
  std::vector<std::int64_t> runs;
  while (!*stopping_) {
    if (const std::optional<Message> reply = cluster_->poll()) {
      for (Unpacker in{reply->bytes}; !in.bytes.empty();) runs.push_back(in.number());
      break;
    }
    std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
  return runs;
}

void RemoteDispatcher::deliver(std::span<const RunResult> results) {
  Packer out;
  for (const RunResult& result : results)
    out.number(result.run).number(result.failed ? 1 : 0).text(result.row).text(result.trajectory);
  const std::lock_guard lock(mutex_);
  if (sizeof(Topic) + unsent_.size() + out.bytes.size() > Cluster::kShortMessage) send_results();
  unsent_ += out.bytes;
}

void RemoteDispatcher::send_results() {
  if (!unsent_.empty()) cluster_->send(0, Packer().number(kResults).bytes + unsent_);
  unsent_.clear();
}

void RemoteDispatcher::flush() {
  const std::lock_guard lock(mutex_);
  send_results();
}

void RemoteDispatcher::warn(const std::string& warning) {
  send(Packer().number(kWarning).text(warning).bytes);
}

void RemoteDispatcher::sign_off() { send(Packer().number(kSignOff).bytes); }

}  // namespace deepcgs::detail
