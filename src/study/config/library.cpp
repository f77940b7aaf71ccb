#include "src/study/config/library.hpp"

#include <fmt/format.h>

#include <sstream>

#include "src/base/output_file.hpp"
#include "src/base/text.hpp"
#include "src/data/formats/table.hpp"
#include "src/options/table.hpp"
#include "src/study/statistics/points.hpp"

namespace deepcgs::detail {

StudyLibrary::StudyLibrary(const StudyOptions& options, std::filesystem::path given_file)
    : plants_(options.plants), laws_(options.laws) {
  for (const auto& [name, law] : laws_) {
    if (!law || std::ranges::count(kMethodNames, name) > 0)
      throw InputError(fmt::format(
          "the law {} must be a function, with a name that no built-in method has", excerpt(name)));
  }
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

std::shared_ptr<const DrawFile> StudyLibrary::draw_file(const std::filesystem::path& file) const {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<const DrawFile>& known = draw_files_[file];
  if (!known) known = std::make_shared<DrawFile>(file);
  return known;
}

std::shared_ptr<const Eigen::MatrixXd> StudyLibrary::hypercube(std::uint64_t seed,
                                                               Eigen::Index axes,
                                                               Eigen::Index count) const {
  constexpr Eigen::Index kMostKeptValues = 1 << 23;
  const std::lock_guard lock(mutex_);
  const std::tuple key(seed, axes, count);
  if (hypercubes_.contains(key)) return hypercubes_.at(key);
  if (std::ssize(hypercubes_) * axes * count > kMostKeptValues) hypercubes_.clear();
  return hypercubes_[key] =
             std::make_shared<Eigen::MatrixXd>(Sampler(seed, 0).latin_hypercube(axes, count));
}

std::string StudyLibrary::checksum(const std::filesystem::path& file) const {
  return checksum_of(file == given_file_ ? given_text_ : read_bytes(file, kMaxLogBytes));
}

void StudyLibrary::save_given() const {
  if (!given_file_.empty()) write_atomically(given_file_, given_text_);
}

}  // namespace deepcgs::detail
