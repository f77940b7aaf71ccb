#pragma once

#include <set>

#include "deepcgs/study.hpp"
#include "src/study/config/grid.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// The format version of study files, and of the result folders that hold them.
inline constexpr int kFormatVersion = 1;

/// This prefix and the name of a plant from StudyOptions form that plant's key in the checksums.
inline constexpr std::string_view kGivenPlant = "the given plant ";

/// Throws InputError for a document from a later release.
void check_format_version(Value& document);

/// Both functions apply the overrides, set `controller.file` if the options have a controller, and
/// check the format version.
Value with_overrides(Value document, const StudyOptions& options);
Value read_study_document(const std::filesystem::path& file, const StudyOptions& options);

/// A whole study. Run r is Monte Carlo draw r mod draws() at grid point r / draws().
class StudyFile {
 public:
  /// Paths in the document are relative to `folder`.
  StudyFile(Value document, std::filesystem::path folder, const StudyOptions& options);
  StudyFile(const std::filesystem::path& file, const StudyOptions& options)
      : StudyFile(read_study_document(file, options), file.parent_path(), options) {}

  /// The study, with every default and override filled in.
  const Value& document() const { return document_; }
  /// The folder that relative paths start from, which is the folder of the study's file if it has
  /// one.
  const std::filesystem::path& folder() const { return folder_; }
  const StudyLibrary& library() const { return *library_; }
  const Grid& grid() const { return grid_; }
  /// The first point, whose channels and draws every point shares.
  const Setup& first() const { return first_; }
  int draws() const { return first_.monte_carlo.runs; }
  std::int64_t runs() const { return grid_.points() * draws(); }
  /// The points that were checked at the start. They are all the points of a small grid, or a
  /// sample of a large grid that also runs along each axis.
  const std::vector<std::int64_t>& checked_points() const { return checked_; }

  /// Throws InputError, which names the point.
  Setup setup(std::int64_t point) const;
  Value swept_value(std::int64_t point, std::size_t axis) const {
    return grid_.value_at(point, axis, document_);
  }
  /// Describes the first difference in meaning from a stored study, or returns an empty string. A
  /// key that the stored study lacks takes its default, which always keeps the behaviour from
  /// before the key existed.
  std::string difference_from(Value stored) const;
  /// A large study keeps the trajectories of evenly spaced runs, and of the first point's first
  /// draws.
  bool keeps_trajectory(std::int64_t run) const;
  /// Warnings about values that do not do what they seem to, and about the files that the scenarios
  /// read.
  const std::set<std::string>& warnings() const { return warnings_; }

 private:
  void round_counts();
  void check_points(int workers);

  std::filesystem::path folder_;
  std::shared_ptr<const StudyLibrary> library_;
  Value document_;
  Grid grid_;
  Setup first_;
  std::vector<std::int64_t> checked_;
  std::set<std::string> warnings_;
};

}  // namespace deepcgs::detail
