#include "src/study/config/meaning.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <map>

#include "src/study/config/study_file.hpp"

namespace deepcgs::detail {
namespace {

/// Returns a text that depends neither on the order of the keys, nor on whether a number is written
/// as 1 or 1.0.
std::string canonical(const Value& value, const std::map<std::string, std::string>& files) {
  if (value.is(Value::Kind::real) && std::abs(value.real) < 1e15 &&
      value.real == std::round(value.real))
    return std::to_string(static_cast<std::int64_t>(value.real));
  if (value.is(Value::Kind::text) && files.contains(value.text)) return files.at(value.text);
  if (!value.is(Value::Kind::table) && !value.is(Value::Kind::list)) return to_inline_toml(value);
  std::map<std::string, std::string> parts;
  for (std::size_t k = 0; k < value.items.size(); ++k)
    parts[k < value.keys.size() ? value.keys[k] : fmt::format("{:09}", k)] =
        canonical(value.items[k], files);
  std::string text = "{";
  for (const auto& [key, part] : parts) text += fmt::format("{}:{}={},", key.size(), key, part);
  return text + "}";
}

}  // namespace

std::size_t meaning_of(Value point, const Value& study, const Names& metrics,
                       const StudyLibrary& library, Setup& setup) {
  setup = read_setup(point, {}, library);
  for (const char* key :
       {"format_version", "let", "requirements", "ranking", "verify", "checksums"})
    point.erase(key);
  point.find("data")->erase("save");
  point.find("scenario")->erase("keep_trajectories");
  if (setup.monte_carlo.sampling != MonteCarloPlan::kLatinHypercube)
    point.find("monte_carlo")->erase("runs");
  Value kept;
  for (const std::string& name : metrics) {
    const Value* own =
        point.find("metrics") != nullptr ? point.find("metrics")->find(name) : nullptr;
    if (own != nullptr) kept.put(name, *own);
  }
  point.put("metrics", kept);

  const Value* checksums = study.find("checksums");
  const auto checksum = [&](const std::string& key) {
    const Value* found = checksums != nullptr ? checksums->find(key) : nullptr;
    return found != nullptr ? found->text : "";
  };
  std::map<std::string, std::string> files;
  for (const std::filesystem::path& file : setup.files()) {
    const std::string known = checksum(file.string());
    if (known.empty()) throw InputError("the study has no checksum of " + file.string());
    files[file.string()] = known;
  }
  // The order of the parameters numbers the draws, and the order of the signals numbers the
  // signals, so both orders are part of the hash.
  const std::string rest = fmt::format(
      "{}|{}|{}", checksum(std::string(kGivenPlant) + point.find_dotted("plant.model")->text),
      fmt::join(setup.plant.parameter_names, ","), fmt::join(setup.scenario.signal_names, ","));
  return std::hash<std::string>()(canonical(point, files) + rest);
}

}  // namespace deepcgs::detail
