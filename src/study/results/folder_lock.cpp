#include "src/study/results/folder_lock.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <array>
#include <condition_variable>
#include <csignal>
#include <fstream>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

using FileClock = std::filesystem::file_time_type::clock;

constexpr std::chrono::seconds kHeartbeat{5};
/// A signature expires after this time, which allows for several missed heartbeats and for the
/// clocks of two nodes to differ.
constexpr std::chrono::seconds kStaleSignature{30};

/// Names the process that has signed the file, if it may still be running.
std::string live_signer(const std::filesystem::path& path, bool lock_is_ours) {
  std::string host;
  pid_t process = 0;
  if (!(std::ifstream(path) >> host >> process)) return "";
  std::error_code error;
  const auto signed_at = std::filesystem::last_write_time(path, error);
  if (error || FileClock::now() - signed_at > kStaleSignature) return "";
  if (host == host_name() && (lock_is_ours || (kill(process, 0) != 0 && errno == ESRCH))) return "";
  return fmt::format("process {} on {}", process, host);
}

void keep_fresh(const std::stop_token& stop, const std::filesystem::path& path) {
  std::mutex mutex;
  std::condition_variable_any stopping;
  std::unique_lock lock(mutex);
  while (!stopping.wait_for(lock, stop, kHeartbeat, [&] { return stop.stop_requested(); })) {
    std::error_code ignored;
    std::filesystem::last_write_time(path, FileClock::now(), ignored);
  }
}

}  // namespace

std::string host_name() {
  std::array<char, 256> name{};
  return gethostname(name.data(), name.size() - 1) == 0 ? name.data() : "unknown";
}

FolderLock::FolderLock(const std::filesystem::path& folder) {
  const std::filesystem::path path = folder / kLockName;
  try {
    std::filesystem::create_directories(folder);
    file_ = std::make_unique<OutputFile>(path);
  } catch (const std::system_error& error) {
    if (error.code() == std::errc::no_space_on_device) throw;
    throw InputError(fmt::format("cannot write to {}: {}; choose another folder", folder.string(),
                                 error.code().message()));
  }
  const OutputFile::Lock lock = file_->try_lock();
  if (lock == OutputFile::Lock::taken) {
    throw InputError(folder.string() +
                     " is being written by another process; wait for it, or choose another folder");
  }
  if (const std::string signer = live_signer(path, lock == OutputFile::Lock::held);
      !signer.empty()) {
    throw InputError(
        fmt::format("{} is being written by {}; wait for it, or {} s if it has crashed, or choose "
                    "another folder",
                    folder.string(), signer, kStaleSignature.count()));
  }
  file_->clear();
  file_->append(fmt::format("{} {}\n", host_name(), getpid()));
  file_->flush();
  heartbeat_ = std::jthread(keep_fresh, path);
}

FolderLock::~FolderLock() {
  try {
    file_->clear();
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the signature expires
  }
}

}  // namespace deepcgs::detail
