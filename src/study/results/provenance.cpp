#include "src/study/results/provenance.hpp"

#include <fmt/format.h>

#include "src/backend/backend.hpp"
#include "src/base/output_file.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

namespace {

Provenance parse_provenance(const std::filesystem::path& folder) {
  Value document = read_toml(folder / kProvenanceName);
  document.where = (folder / kProvenanceName).string();
  const Section top({&document, ""}, document.keys);
  if (const Field version = top.need("format_version", "the version of this file's format");
      version.count(1) > kProvenanceVersion) {
    version.fail(fmt::format("is {}, but this release reads up to {}; upgrade deepcgs",
                             version.count(1), kProvenanceVersion));
  }
  Provenance provenance;
  if (top.need("backend", "the back end that the study ran on").choice({"cpu", "cuda"}) == 1)
    provenance.backend = BackendKind::cuda;
  provenance.reason = top.get("reason", "").text();
  for (const Field& name : top.list("hardware").items()) provenance.hardware.push_back(name.text());
  provenance.corrections = top.get("corrections", 0).count(0);
  provenance.study_checksum = top.get("study_checksum", "").text();
  return provenance;
}

}  // namespace

std::optional<Provenance> read_provenance(const std::filesystem::path& folder) {
  std::error_code error;
  if (!std::filesystem::exists(folder / kProvenanceName, error)) return std::nullopt;
  try {
    return parse_provenance(folder);
  } catch (const InputError& fault) {
    throw InputError(
        fmt::format("{}. If this file is damaged, delete it: it holds no results", fault.what()));
  }
}

void write_provenance(const std::filesystem::path& folder, const Provenance& provenance) {
  Value document;
  document.put("format_version", Value::of(kProvenanceVersion));
  document.put("backend", Value::of(name_of(provenance.backend)));
  document.put("reason", Value::of(provenance.reason));
  document.put("corrections", Value::of(provenance.corrections));
  document.put("study_checksum", Value::of(provenance.study_checksum));
  Value& hardware = document.put("hardware", Value::list());
  for (const std::string& name : provenance.hardware) hardware.items.push_back(Value::of(name));
  write_atomically(folder / kProvenanceName, to_toml(document));
}

}  // namespace deepcgs::detail
