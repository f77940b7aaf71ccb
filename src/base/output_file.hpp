#pragma once

// Output files that survive a crash. Every failure throws a std::system_error that names the file.

#include <filesystem>
#include <string_view>

namespace deepcgs::detail {

class OutputFile {
 public:
  /// Opens the file for appending, creating it if need be.
  explicit OutputFile(std::filesystem::path path);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  /// Appends all of the text. If a write fails, the part already written is removed where possible.
  void append(std::string_view text);
  void flush() const;
  void clear() const;
  /// The result of try_lock(): this process holds the lock, another has taken it, or the file
  /// system has no locks. A lock lasts until the file is closed or the process dies.
  enum class Lock { held, taken, unsupported };
  Lock try_lock() const;

 private:
  [[noreturn]] void fail(int error) const;

  std::filesystem::path path_;
  int descriptor_;
};

/// A file that is written under a temporary name. commit() renames it, replacing any existing file,
/// so that readers never see it incomplete.
class AtomicFile {
 public:
  explicit AtomicFile(std::filesystem::path path);
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;
  ~AtomicFile();

  void append(std::string_view text) { file_.append(text); }
  void flush() const { file_.flush(); }
  void commit();

 private:
  std::filesystem::path path_;
  std::filesystem::path draft_;
  OutputFile file_;
};

inline constexpr const char* kDraftSuffix = ".partial";

void write_atomically(const std::filesystem::path& path, std::string_view text);

}  // namespace deepcgs::detail
