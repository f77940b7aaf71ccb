#pragma once

#include <filesystem>
#include <memory>
#include <thread>

#include "src/base/output_file.hpp"

namespace deepcgs::detail {

inline constexpr const char* kLockName = ".lock";

std::string host_name();

/// Keeps other processes out of a result folder, which it creates if need be. Some cluster file
/// systems lock within one node or not at all, so the holder also signs the lock's file, and keeps
/// its time fresh.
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
