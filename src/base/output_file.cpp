#include "src/base/output_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

namespace deepcgs::detail {
namespace {

std::filesystem::path fresh_draft(const std::filesystem::path& path) {
  std::filesystem::path draft = path.string() + kDraftSuffix;
  std::filesystem::remove(draft);
  return draft;
}

}  // namespace

OutputFile::OutputFile(std::filesystem::path path)
    : path_(std::move(path)),
      descriptor_(open(path_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666)) {
  if (descriptor_ < 0) fail(errno);
}

OutputFile::~OutputFile() { close(descriptor_); }

void OutputFile::fail(int error) const {
  throw std::system_error(error, std::generic_category(), "cannot write " + path_.string());
}

void OutputFile::append(std::string_view text) {
  for (std::size_t done = 0; done < text.size();) {
    const ssize_t written = write(descriptor_, text.data() + done, text.size() - done);
    if (written >= 0) {
      done += written;
    } else if (const int error = errno; error != EINTR) {
      // If the truncation fails too, readers skip the unfinished line.
      [[maybe_unused]] const int ignored =
          ftruncate(descriptor_, lseek(descriptor_, 0, SEEK_END) - static_cast<off_t>(done));
      fail(error);
    }
  }
}

void OutputFile::flush() const {
  if (fdatasync(descriptor_) != 0 && errno != EINVAL) fail(errno);
}

// Some cluster file systems have no locks. Writing without a lock is better than refusing to write.
OutputFile::Lock OutputFile::try_lock() const {
  while (flock(descriptor_, LOCK_EX | LOCK_NB) != 0) {
    if (errno == EWOULDBLOCK) return Lock::taken;
    if (errno == ENOLCK || errno == ENOSYS || errno == EOPNOTSUPP || errno == EINVAL)
      return Lock::unsupported;
    if (errno != EINTR) fail(errno);
  }
  return Lock::held;
}

void OutputFile::clear() const {
  if (ftruncate(descriptor_, 0) != 0) fail(errno);
}

AtomicFile::AtomicFile(std::filesystem::path path)
    : path_(std::move(path)), draft_(fresh_draft(path_)), file_(draft_) {}

AtomicFile::~AtomicFile() {
  std::error_code ignored;
  std::filesystem::remove(draft_, ignored);
}

void AtomicFile::commit() {
  file_.flush();
  std::filesystem::rename(draft_, path_);
  // The new name is stored in the folder, so the folder is flushed too, or a power cut could undo
  // the rename. Some file systems cannot flush a folder.
  const int folder = open(path_.has_parent_path() ? path_.parent_path().c_str() : ".",
                          O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) return;
  const int error = fsync(folder) == 0 ? 0 : errno;
  close(folder);
  if (error == EIO || error == ENOSPC)
    throw std::system_error(error, std::generic_category(), "cannot write " + path_.string());
}

void write_atomically(const std::filesystem::path& path, std::string_view text) {
  AtomicFile file(path);
  file.append(text);
  file.commit();
}

}  // namespace deepcgs::detail
