#include "src/study/config/study_file.hpp"

#include <fmt/format.h>

#include <set>

#include "kernels/base/interrupt.hpp"
#include "kernels/base/thread_pool.hpp"
#include "src/options/table.hpp"
#include "src/sim/equation_plant.hpp"
#include "src/sim/equations/compiled.hpp"
#include "src/study/config/idle_axes.hpp"
#include "src/study/config/let.hpp"

namespace deepcgs::detail {
namespace {

/// A point takes about a millisecond to read. A mistake at an unchecked point fails only that
/// point's runs.
constexpr std::int64_t kCheckedPoints = 512;
constexpr int kBandedDraws = 16;

/// Paths inside the sweep must be absolute too, or study.toml would not run from its new folder.
void resolve_swept_paths(const Field& field, bool is_path, const std::filesystem::path& folder) {
  if (is_path && field.value->is(Value::Kind::text)) resolve_path(field, folder);
  for (std::size_t k = 0; k < field.value->items.size(); ++k) {
    const Field item = field.item(k);
    const bool named = item.key.ends_with(".file") || item.key.ends_with(".files") ||
                       item.key.ends_with("monte_carlo.draws");
    resolve_swept_paths(item, named || (is_path && field.value->is(Value::Kind::list)), folder);
  }
}

Field sweep_of(Value& document, const std::filesystem::path& folder) {
  Field sweep = top_level(document).table("sweep");
  resolve_swept_paths(sweep, false, folder);
  return sweep;
}

Names result_columns(const Setup& setup) {
  Names names = setup.plant.input_names;
  for (const Draw& draw : setup.monte_carlo.draws) names.push_back(draw.name);
  names.insert(names.end(), setup.metric_names.begin(), setup.metric_names.end());
  names.push_back(std::to_string(setup.monte_carlo.runs));
  return names;
}

}  // namespace

void check_format_version(Value& document) {
  const Field version =
      Section({&document, ""}, document.keys).get("format_version", kFormatVersion);
  if (version.count(1) > kFormatVersion) {
    version.fail(fmt::format("is {}, but this release reads up to {}; upgrade deepcgs",
                             version.count(1), kFormatVersion));
  }
}

Value read_study_document(const std::filesystem::path& file, const StudyOptions& options) {
  Value document = read_toml(file);
  document.where = file.string();
  return with_overrides(std::move(document), options);
}

Value with_overrides(Value document, const StudyOptions& options) {
  for (const std::string& assignment : options.overrides) apply_override(document, assignment);
  check_format_version(document);
  if (options.controller != nullptr) {
    Value file = Value::of(
        std::filesystem::absolute(options.out / kGivenControllerName).lexically_normal().string());
    file.where = "the given controller";
    document.assign("controller.file", std::move(file));
  }
  return document;
}

StudyFile::StudyFile(Value document, std::filesystem::path folder, const StudyOptions& options)
    : folder_(std::move(folder)),
      library_(std::make_shared<StudyLibrary>(
          options,
          options.controller != nullptr ? document.find_dotted("controller.file")->text : "")),
      document_(std::move(document)),
      grid_(sweep_of(document_, folder_)) {
  if (options.controller != nullptr && grid_.sets("controller.file"))
    throw InputError(
        "the sweep sets controller.file, so the study cannot be given a controller too");
  if (grid_.sets("requirements"))
    throw InputError(document_.find("sweep")->where +
                     ": sweep cannot set a requirement, since all the runs are judged alike");
  // Every point starts from the document with its defaults filled in, as it does when study.toml is
  // run again.
  round_counts();
  grid_.complete(document_);
  try {
    first_ = read_setup(document_, folder_, *library_);
  } catch (const InputError&) {
    restore_formulas(document_);
    setup(0);  // If the first point has the same error, this throws a message that names the point.
    throw;
  }
  restore_formulas(document_);
  const int draws = first_.monte_carlo.runs;
  first_ = setup(0);
  for (const std::string& line : grid_.conflicts(options.overrides)) warnings_.insert(line);
  if (runs() > kMaxRuns || draws != this->draws()) {
    Section(top_level(document_).table("monte_carlo"), document_.find("monte_carlo")->keys)
        .need("runs", "")
        .fail(fmt::format("must be the same for every variant, and give at most {} runs in all",
                          kMaxRuns));
  }
  check_points(static_cast<int>(
      std::min<std::int64_t>(resolve_threads(options.threads), options.replay ? 1 : runs())));
}

// Only the reader of a key knows that the key takes a whole number, so this reads the first point
// to find out.
void StudyFile::round_counts() {
  const auto is_range = [](const Axis& axis) { return axis.values.front().may_round; };
  if (std::ranges::none_of(grid_.axes(), is_range)) return;
  Value first = grid_.document_at(0, document_);
  try {
    read_setup(first, folder_, *library_);
  } catch (const InputError&) {
    // The constructor reads the point again, and reports the error then.
  }
  Names counts;
  for (const Axis& axis : grid_.axes()) {
    if (const Value* value = first.find_dotted(axis.key); value != nullptr && value->is_count)
      counts.push_back(axis.key);
  }
  grid_ = Grid(top_level(document_).table("sweep"), counts);
}

void StudyFile::check_points(int workers) {
  std::set<std::int64_t> points;
  const std::int64_t spread = std::min(grid_.points(), kCheckedPoints);
  for (std::int64_t k = 0; k < spread; ++k) points.insert(k * grid_.points() / spread);
  for (std::size_t axis = 0; axis < grid_.axes().size(); ++axis) {
    const std::int64_t values = std::ssize(grid_.axes()[axis].values);
    for (std::int64_t k = 0; k < std::min(values, kCheckedPoints); ++k)
      points.insert(k * grid_.stride(axis));
    points.insert((values - 1) * grid_.stride(axis));
  }
  checked_.assign(points.begin(), points.end());
  Value checksums;
  bool all_arx = true;
  std::set<std::string> used_lets;
  for (const std::int64_t point : checked_) {
    poll_interrupt();
    const Setup checked = setup(point);
    all_arx = all_arx && method_of(checked.options) == Method::arx;
    used_lets.insert(checked.used_lets.begin(), checked.used_lets.end());
    require_memory(checked, workers);
    warnings_.insert(checked.warnings.begin(), checked.warnings.end());
    for (const Waveform* waveform : checked.waveforms())
      warnings_.insert(waveform->warnings().begin(), waveform->warnings().end());
    for (const std::filesystem::path& file : checked.files()) {
      if (checksums.find(file.string()) == nullptr)
        checksums.put(file.string(), Value::of(library_->checksum(file)));
    }
  }
  for (const auto& [name, plant] : library_->plants()) {
    const CompiledEquations* equations = equations_of(plant);
    if (equations != nullptr &&
        (grid_.sets("plant.model") || document_.find_dotted("plant.model")->text == name))
      checksums.put(std::string(kGivenPlant) + name,
                    Value::of(checksum_of(equations->source().text)));
  }
  for (const std::string& line : idle_axes(grid_, document_, first_, all_arx, used_lets))
    warnings_.insert(line);
  document_.erase("checksums");
  if (!checksums.keys.empty()) document_.put("checksums", checksums);
}

Setup StudyFile::setup(std::int64_t point) const {
  const std::string place = grid_.place_of(point);
  Setup setup;
  try {
    Value document = grid_.document_at(point, document_);
    setup = read_setup(document, folder_, *library_);
  } catch (const InputError& error) {
    throw InputError(error.what() + place);
  }
  setup.place = place;
  if (point > 0 && result_columns(setup) != result_columns(first_)) {
    throw InputError(
        document_.find("sweep")->where +
        ": sweep changes the plant's inputs, the list of metrics, or what is drawn or how often, "
        "so its runs cannot share one summary; split it into several studies");
  }
  return setup;
}

std::string StudyFile::difference_from(Value stored) const {
  try {
    read_setup(stored, folder_, *library_);
  } catch (const InputError&) {
    // This study is readable, so an unreadable one differs from it. The comparison below says
    // where.
  }
  restore_formulas(stored);
  // Older stored studies have no checksums for given plants, so a missing one counts as equal.
  const Value none;
  const Value& checksums =
      document_.find("checksums") != nullptr ? *document_.find("checksums") : none;
  for (std::size_t k = 0; k < checksums.keys.size(); ++k) {
    if (!checksums.keys[k].starts_with(kGivenPlant)) continue;
    Value* known = stored.find("checksums");
    if (known == nullptr) known = &stored.put("checksums", {});
    if (known->find(checksums.keys[k]) == nullptr)
      known->put(checksums.keys[k], checksums.items[k]);
  }
  return first_difference(stored, document_);
}

bool StudyFile::keeps_trajectory(std::int64_t run) const {
  const std::int64_t kept = first_.scenario.kept_trajectories;
  // Evenly spaced runs of a sweep may all have the same draw, and the report needs several draws
  // for its percentile bands.
  if (grid_.points() > 1 && kept >= kBandedDraws && run < std::min(draws(), kBandedDraws))
    return true;
  return kept > 0 && run * kept % runs() < kept;
}

}  // namespace deepcgs::detail
