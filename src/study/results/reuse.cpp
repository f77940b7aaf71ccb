#include "src/study/results/reuse.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "kernels/base/interrupt.hpp"
#include "src/base/text.hpp"
#include "src/study/config/meaning.hpp"
#include "src/study/results/corrections.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kRunsAtATime = 1024;

}  // namespace

std::string study_checksum(const std::filesystem::path& folder) {
  return checksum_of(to_toml(read_toml(folder / "study.toml")));
}

EarlierRuns::EarlierRuns(std::filesystem::path folder, const StudyFile& study,
                         const SummaryRows& rows)
    : folder_(std::move(folder)), study_(&study), rows_(&rows) {
  if (std::error_code error; !std::filesystem::exists(folder_ / "study.toml", error) ||
                             !std::filesystem::exists(folder_ / "summary.csv", error) ||
                             holds_given_runs(folder_))
    throw InputError(fmt::format("reuse names {}, which is not a result folder of `deepcgs run`",
                                 folder_.string()));
  provenance_ = read_provenance(folder_);
  if (provenance_ && !provenance_->study_checksum.empty() &&
      provenance_->study_checksum != study_checksum(folder_))
    throw InputError(
        fmt::format("cannot reuse {}, as its study.toml was edited after its runs; undo the "
                    "change, and make it in a copy of that file",
                    folder_.string()));
  Value earlier = read_study_document(folder_ / "study.toml", {});
  const Grid grid(top_level(earlier).table("sweep"));
  if (Value* table = earlier.find("monte_carlo"))
    draws_ = Section({table, "monte_carlo"}, table->keys).get("runs", 1).count(1);

  // A point that cannot be read is skipped, since it has no valid runs.
  const auto for_each_meaning = [&](const Value& document, const Grid& own, const auto& use) {
    for (std::int64_t point = 0; point < own.points(); ++point) {
      poll_interrupt();
      try {
        Setup setup;
        const std::size_t meaning = meaning_of(own.document_at(point, document), document,
                                               study.first().metric_names, study.library(), setup);
        use(point, meaning, setup);
      } catch (const InputError&) {
        continue;
      }
    }
  };
  std::unordered_multimap<std::size_t, std::int64_t> wanted;
  for_each_meaning(study.document(), study.grid(),
                   [&](std::int64_t point, std::size_t meaning, const Setup&) {
                     wanted.emplace(meaning, point);
                   });
  const bool is_old = !provenance_ || provenance_->corrections < kCorrections;
  for_each_meaning(earlier, grid, [&](std::int64_t point, std::size_t meaning, const Setup& setup) {
    const auto [first, last] = wanted.equal_range(meaning);
    if (first == last) return;
    if (const Names features = is_old ? corrected_features(grid, setup) : Names();
        !features.empty()) {
      corrected_ = features;
      return;
    }
    for (auto own = first; own != last; ++own) points_.emplace(point, own->second);
    wanted.erase(meaning);
  });
  if (!points_.empty()) return;
  const auto first_point = [&](const Value& document, const Grid& own) {
    Value point = own.document_at(0, document);
    point.find("monte_carlo")->erase("runs");
    return point;
  };
  if (earlier.find("monte_carlo") != nullptr)
    difference_ =
        first_difference(first_point(earlier, grid), first_point(study.document(), study.grid()));
}

std::string EarlierRuns::doubt() const {
  if (!corrected_.empty()) {
    return fmt::format(
        "runs of {} are computed again, since an earlier release ran them, and results "
        "have since been corrected for {}",
        folder_.string(), fmt::join(corrected_, "; "));
  }
  if (!points_.empty()) return "";
  return fmt::format("no run of {} means the same as one of this study{}", folder_.string(),
                     difference_.empty() ? "" : "; at their first points, " + difference_);
}

std::vector<std::int64_t> EarlierRuns::runs_of(std::string_view cell) const {
  const double number = csv_number(cell);
  std::vector<std::int64_t> runs;
  if (!(number >= 0 && number < kMaxRuns)) return runs;
  const auto earlier = static_cast<std::int64_t>(number);
  const auto [first, last] = points_.equal_range(earlier / draws_);
  for (auto own = first; own != last && earlier % draws_ < study_->draws(); ++own)
    runs.push_back(own->second * study_->draws() + earlier % draws_);
  return runs;
}

std::string EarlierRuns::trajectory_in(const char* subfolder, std::int64_t earlier) const {
  const std::filesystem::path file = folder_ / subfolder / fmt::format("{}.csv", earlier);
  return std::filesystem::exists(file) ? read_bytes(file, SIZE_MAX / 2) : "";
}

std::string EarlierRuns::trajectory_of(std::int64_t run) const {
  for (const auto& [earlier, point] : points_) {
    if (point == run / study_->draws() && run % study_->draws() < draws_)
      return trajectory_in(kWorstFolder, earlier * draws_ + run % study_->draws());
  }
  return "";
}

void EarlierRuns::copy_costs(ResultFolder& folder) const {
  if (!std::filesystem::exists(folder_ / kCostsName)) return;
  CsvReader reader(folder_ / kCostsName);
  if (std::string(reader.line()) + "\n" != costs_header()) return;
  std::string rows;
  for (std::size_t count = 1; reader.next(); ++count) {
    for (const std::int64_t run : runs_of(reader.cells().front())) {
      if (!folder.resumed()[run])
        rows += fmt::format("{}{}\n", run, reader.line().substr(reader.line().find(',')));
    }
    if (count % kRunsAtATime == 0) folder.add_costs(std::exchange(rows, {}));
  }
  folder.add_costs(rows);
}

// The kept trajectories are spread evenly over the runs, so a larger study would keep those of
// other runs. To avoid computing old runs again, the study takes the trajectories that exist. Only
// a study that keeps every trajectory computes a run again for lack of one.
std::int64_t EarlierRuns::copy_into(ResultFolder& folder) const {
  copy_costs(folder);
  const std::int64_t kept = study_->first().scenario.kept_trajectories;
  std::set<std::string, std::less<>> files;
  std::error_code absent;
  for (const auto& entry : std::filesystem::directory_iterator(folder_ / "trajectories", absent))
    files.insert(entry.path().stem().string());
  CsvReader reader(folder_ / "summary.csv");
  const std::size_t status = reader.column("status");
  const std::int64_t before = folder.finished();
  std::vector<RunResult> results;
  for (std::int64_t trajectories = 0; reader.next();) {
    const std::string_view earlier = reader.cells().front();
    const bool has_trajectory = files.contains(earlier);
    if (reader.cells()[status] == "bad_input" || (kept >= study_->runs() && !has_trajectory))
      continue;
    for (const std::int64_t run : runs_of(earlier)) {
      std::optional<RunResult> result =
          folder.resumed()[run] ? std::nullopt : rows_->result_from(run, reader);
      if (!result) continue;
      if (has_trajectory && (trajectories++ < kept || study_->keeps_trajectory(run)))
        result->trajectory =
            trajectory_in("trajectories", static_cast<std::int64_t>(csv_number(earlier)));
      folder.count_as_resumed(run);
      results.push_back(std::move(*result));
    }
    if (results.size() < kRunsAtATime && !has_trajectory) continue;
    poll_interrupt();
    folder.add(std::exchange(results, {}));
  }
  folder.add(results);
  return folder.finished() - before;
}

}  // namespace deepcgs::detail
