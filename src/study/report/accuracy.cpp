// How far the fast steps were from exact ones, and how to see a run without them.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"
#include "src/study/results/result_rows.hpp"

namespace deepcgs::detail {

namespace {

/// Returns the override that makes a run exact. An axis or a variant would replace a plain setting,
/// so the override is then an axis too. It has the same length, so that the runs keep their
/// numbers.
std::pair<std::string, std::string> exact_override(const Results& results) {
  std::size_t values = 0;
  for (const Axis& axis : results.grid.axes()) {
    if (axis.key == "controller.accuracy") values = axis.values.size();
    if (axis.is_variants()) values = std::max<std::size_t>(values, 1);
  }
  if (values == 0) return {"controller.accuracy", "exact"};
  return {"sweep.controller.accuracy",
          fmt::format("[{}]", fmt::join(Names(values, "\"exact\""), ", "))};
}

/// Collects the texts that the study gives the key `wanted` anywhere, except the built-in names.
void find_own_names(const Value& value, const std::string& key, const std::string& wanted,
                    std::span<const char* const> built_in, std::set<std::string>& names) {
  if (value.is(Value::Kind::text) && key.ends_with(wanted) &&
      std::ranges::count(built_in, value.text) == 0)
    names.insert(value.text);
  for (std::size_t k = 0; k < value.items.size(); ++k)
    find_own_names(value.items[k], k < value.keys.size() ? key + "." + value.keys[k] : key, wanted,
                   built_in, names);
}

/// Returns the Python argument for the plants or laws that came from StudyOptions, such as `,
/// plants={"rig": plant}`. The text is empty if there were none.
std::string own_argument(const Value& study, const std::string& key,
                         std::span<const char* const> built_in, const std::string& kind) {
  std::set<std::string> own;
  find_own_names(study, "", key, built_in, own);
  Names entries;
  for (const std::string& name : own)
    entries.push_back(fmt::format("{}: {}{}", to_inline_toml(Value::of(name)), kind,
                                  own.size() > 1 ? std::to_string(entries.size() + 1) : ""));
  return own.empty() ? "" : fmt::format(", {}s={{{}}}", kind, fmt::join(entries, ", "));
}

}  // namespace

std::string replay_command(const Results& results, std::int64_t run, bool exactly) {
  const std::string out = fmt::format("{}-{}", exactly ? "exact" : "replay", run);
  const auto [key, value] = exact_override(results);
  const bool listed = value.starts_with('[');
  const std::string own = own_argument(results.study, "plant.model", kPlantModels, "plant") +
                          own_argument(results.study, "controller.method", kMethodNames, "law");
  if (own.empty()) {
    const Value* model = results.setting("plant", "model");
    return fmt::format(
        "{}deepcgs run study.toml --replay {} --out {}{}",
        model != nullptr && model->text == "fmu" ? "python3 -m " : "", run, out,
        exactly ? fmt::format(" --set {0}{1}={2}{0}", listed ? "'" : "", key, value) : "");
  }
  // The command line cannot supply a plant or a control law that a program passed in, so the replay
  // is a Python call.
  return fmt::format(
      R"(deepcgs.run_study("study.toml", "{}", replay={}{}{}))", out, run, own,
      exactly ? fmt::format(R"(, overrides={{"{1}": {0}{2}{0}}})", listed ? "" : "\"", key, value)
              : "");
}

std::string accuracy_section(const Results& results) {
  const Audits& audits = results.audits;
  if (!audits.any_fast()) return "";
  std::string html = fmt::format(
      "<h2>Accuracy</h2>\n<p>Fast steps are approximate. {:.3g}% of the steps were solved exactly "
      "instead. ",
      100 * audits.exact_steps / audits.steps);
  if (audits.runs == 0) {
    html += "No step was audited, as the runs are too short.";
  } else {
    html += fmt::format(
        "In {} runs, a sample of the fast steps was also solved exactly. The largest difference of "
        "an input is {:.3g}% of its range, in run {}; the largest difference of a run averages "
        "{:.3g}%.",
        audits.runs, 100 * audits.largest_error, audits.worst_run,
        100 * audits.error_sum / static_cast<double>(audits.runs));
  }
  if (audits.largest_error > kLargeAuditError)
    html +=
        " <strong class=\"failed\">Warning: that is large, so check these results against exact "
        "ones.</strong> The figure may also be the percentage by which a whole loop's RMSE or "
        "input energy differs from the exact loop's.";
  return html +
         "</p>\n<p>To replay a run exactly, give its number in this command, from this "
         "folder:</p><pre>" +
         escaped(replay_command(results, audits.worst_run, true)) + "</pre>\n";
}

}  // namespace deepcgs::detail
