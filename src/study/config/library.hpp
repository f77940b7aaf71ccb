#pragma once

#include <map>
#include <mutex>

#include "deepcgs/study.hpp"
#include "src/control/saved.hpp"
#include "src/study/config/draw_file.hpp"

namespace deepcgs::detail {

/// The file in a result folder that holds a controller given in StudyOptions.
inline constexpr const char* kGivenControllerName = "controller.deepc";

/// Returns a checksum that detects accidental changes. It is not cryptographic.
std::string checksum_of(std::string_view bytes);

/// The things that a study's keys may name: the caller's plants and control laws, saved
/// controllers, and files of draws. Threads may share a library.
class StudyLibrary {
 public:
  StudyLibrary() = default;
  /// A controller in the options stands for the file at `given_file`, which need not exist yet.
  StudyLibrary(const StudyOptions& options, std::filesystem::path given_file);

  const std::map<std::string, Plant>& plants() const { return plants_; }
  const std::map<std::string, LawMaker>& laws() const { return laws_; }
  /// Each file is read once, however many points name it. Throws InputError.
  std::shared_ptr<const SavedController> controller(const std::filesystem::path& file) const;
  std::shared_ptr<const DrawFile> draw_file(const std::filesystem::path& file) const;
  /// Returns a Latin hypercube. It is cached, so that the points of a sweep share it.
  std::shared_ptr<const Eigen::MatrixXd> hypercube(std::uint64_t seed, Eigen::Index axes,
                                                   Eigen::Index count) const;
  /// Returns the checksum of a file that the study reads.
  std::string checksum(const std::filesystem::path& file) const;
  /// Writes the file of the options' controller, if there is one.
  void save_given() const;

 private:
  std::map<std::string, Plant> plants_;
  std::map<std::string, LawMaker> laws_;
  std::filesystem::path given_file_;
  std::string given_text_;
  mutable std::mutex mutex_;
  mutable std::map<std::filesystem::path, std::shared_ptr<const SavedController>> controllers_;
  mutable std::map<std::filesystem::path, std::shared_ptr<const DrawFile>> draw_files_;
  mutable std::map<std::tuple<std::uint64_t, Eigen::Index, Eigen::Index>,
                   std::shared_ptr<const Eigen::MatrixXd>>
      hypercubes_;
};

}  // namespace deepcgs::detail
