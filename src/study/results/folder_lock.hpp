#pragma once

#include <filesystem>
#include <memory>
#include <thread>

#include "src/base/output_file.hpp"

namespace deepcgs::detail {

inline constexpr const char* kLockName = ".lock";

std::string host_name();

/// Keeps other processes out of a result folder, and creates the folder if needed. Some cluster
/// file systems lock only within one node, or not at all. The holder therefore also signs the lock
/// file with its host and process, and regularly updates the file's modification time.
class FolderLock {
 public:
  /// Throws InputError if another process is writing the folder.
  explicit FolderLock(const std::filesystem::path& folder);
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;
  ~FolderLock();

 private:
  std::unique_ptr<OutputFile> file_;
  std::jthread heartbeat_;
};

}  // namespace deepcgs::detail
