#include "src/study/config/library.hpp"

#include <fmt/format.h>

#include <sstream>

#include "src/base/output_file.hpp"
#include "src/base/text.hpp"
#include "src/data/formats/table.hpp"

namespace deepcgs::detail {

StudyLibrary::StudyLibrary(const StudyOptions& options, std::filesystem::path given_file)
    : plants_(options.plants) {
  if (options.controller == nullptr) return;
  given_file_ = std::move(given_file);
  given_text_ = saved_text(*options.controller);
  std::istringstream text(given_text_);
  controllers_[given_file_] = std::make_shared<SavedController>(read_saved(text));
}

std::shared_ptr<const SavedController> StudyLibrary::controller(
    const std::filesystem::path& file) const {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<const SavedController>& known = controllers_[file];
  if (!known) known = std::make_shared<SavedController>(read_saved(file));
  return known;
}

// The hash is FNV-1a.
std::string checksum_of(std::string_view bytes) {
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001b3;
  return fmt::format("{:016x}", hash);
}

std::string StudyLibrary::checksum(const std::filesystem::path& file) const {
  return checksum_of(file == given_file_ ? given_text_ : read_bytes(file, kMaxLogBytes));
}

void StudyLibrary::save_given() const {
  if (!given_file_.empty()) write_atomically(given_file_, given_text_);
}

}  // namespace deepcgs::detail
