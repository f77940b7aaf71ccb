// How far the fast steps were from exact ones, and how to see a run without them.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"
#include "src/study/results/result_rows.hpp"

namespace deepcgs::detail {

std::string replay_command(const Results& results, std::int64_t run, bool exactly) {
  std::string command = fmt::format("deepcgs run study.toml --replay {0} --out {1}-{0}", run,
                                    exactly ? "exact" : "replay");
  if (!exactly) return command;
  // An axis or a variant outranks a plain setting. An axis of the same length keeps the runs'
  // numbers.
  std::size_t values = 0;
  for (const Axis& axis : results.grid.axes()) {
    if (axis.key == "controller.accuracy") values = axis.values.size();
    if (axis.is_variants()) values = std::max<std::size_t>(values, 1);
  }
  if (values == 0) return command + " --set controller.accuracy=exact";
  return command + fmt::format(" --set 'sweep.controller.accuracy=[{}]'",
                               fmt::join(Names(values, "\"exact\""), ", "));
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
        "an input is {:.3g}% of its range, in run {}; the mean of each run's largest is {:.3g}%.",
        audits.runs, 100 * audits.largest_error, audits.worst_run,
        100 * audits.error_sum / static_cast<double>(audits.runs));
  }
  if (audits.largest_error > kLargeAuditError)
    html +=
        " <strong class=\"failed\">Warning: that is large, so check these results against exact "
        "ones.</strong>";
  return html +
         "</p>\n<p>To replay a run exactly, give its number in this command, from this "
         "folder:</p><pre>" +
         escaped(replay_command(results, audits.worst_run, true)) + "</pre>\n";
}

}  // namespace deepcgs::detail
