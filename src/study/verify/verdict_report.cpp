// The report of a verification, and its summary for a terminal. Both are made only from the files
// in its folder.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "src/base/text.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"
#include "src/study/verify/loops.hpp"
#include "src/study/verify/verify.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMostVerdictBytes = 1 << 28;
constexpr std::size_t kMostRankedFactors = 12;

/// Calls `use` with the folder's verdict. Throws InputError if that is damaged.
template <class Use>
std::string from_verdict(const std::filesystem::path& folder, const Use& use) {
  const std::filesystem::path file = folder / kVerdictName;
  try {
    const Verdict verdict = Verdict::parse(read_bytes(file, kMostVerdictBytes));
    if (verdict.at("format_version") > kVerdictVersion)
      throw InputError(file.string() + " is from a later release; upgrade deepcgs");
    return use(verdict);
  } catch (const Verdict::exception& error) {
    throw InputError(fmt::format(
        "{} is not as deepcgs writes it ({}); `deepcgs verify --resume` writes it again",
        file.string(), error.what()));
  }
}

std::string margin_text(double margin) {
  if (std::abs(margin) > 1e308) return margin < 0 ? "−∞" : "∞";
  return margin < 0 && margin > -1e-307 ? "just below 0" : brief(margin);
}

std::string outcome_of(const Verdict& own, double allowed) {
  if (own.at("passed") == true) return "met";
  return own.contains("interval") && own.at("interval").at(0) < allowed ? "not shown" : "not met";
}

Names header_of_requirements(const Verdict& verdict) {
  Names header = {"Requirement", "Verdict", "Condition", "Nominal margin", "Worst margin"};
  if (verdict.at("requirements").front().contains("probability"))
    header.insert(header.begin() + 3, {"Probability of failure", "95% interval"});
  return header;
}

std::vector<Names> rows_of_requirements(const Verdict& verdict) {
  std::vector<Names> rows;
  for (const auto& [name, own] : verdict.at("requirements").items()) {
    Names row = {name, outcome_of(own, verdict.at("allowed_probability")), own.at("formula")};
    if (own.contains("probability")) {
      const Interval interval = own.at("interval");
      row.push_back(fmt::format("{}{:.3g}", own.at("is_upper_bound") == true ? "below " : "",
                                own.at("probability").get<double>()));
      row.push_back(fmt::format("{:.3g} to {:.3g}", interval[0], interval[1]));
    }
    row.insert(row.end(),
               {margin_text(own.at("nominal_margin")), margin_text(own.at("worst").at("margin"))});
    rows.push_back(row);
  }
  return rows;
}

Names header_of_margins() {
  return {"Actuator", "Least gain", "Greatest gain", "Longest delay (s)"};
}

std::vector<Names> rows_of_margins(const Verdict& verdict) {
  std::vector<Names> rows;
  const auto cell = [](double value, bool fails_beyond) {
    return fmt::format("{:.3g}{}", value, fails_beyond ? "" : " (end of the search)");
  };
  for (const auto& [input, own] : verdict.at("margins").items()) {
    if (own.at("gain").is_null()) {
      rows.push_back({input, "none", "none", "none"});
      continue;
    }
    rows.push_back({input, cell(own.at("gain").at(0), own.at("gain_fails_beyond").at(0)),
                    cell(own.at("gain").at(1), own.at("gain_fails_beyond").at(1)),
                    cell(own.at("delay"), own.at("delay_fails_beyond"))});
  }
  return rows;
}

std::string evidence_of(const std::string& name, const Verdict& own) {
  if (!own.contains("probability")) return "";
  std::string text =
      fmt::format("{} failed in {} of {} plain draws.", name,
                  own.at("failures").get<std::int64_t>(), own.at("draws").get<std::int64_t>());
  if (own.at("method") == "subset simulation") text += " Its figure comes from subset simulation.";
  if (own.at("is_upper_bound") == true) text += " The figure is an upper bound.";
  if (own.at("passed") == true && own.at("worst").at("margin") < 0)
    text += " Its worst case fails, but such loops are rare enough.";
  return "<li>" + escaped(text) + "</li>";
}

std::string verdict_section(const Verdict& verdict) {
  const Verdict& requirements = verdict.at("requirements");
  if (requirements.empty())
    return "<h1>deepcgs verify</h1>\n<p>The study has no requirements, so nothing is judged.</p>\n";
  const bool passed = verdict.at("passed");
  std::string html =
      fmt::format("<h1 class=\"{0}\">Verification {1}</h1>\n", passed ? "passed" : "failed",
                  !passed                                        ? "not passed"
                  : requirements.front().contains("probability") ? "passed"
                  : requirements.front().at("worst").at("run") == 0
                      ? "passed, for the nominal loop only"
                      : "passed, with no estimate of probability") +
      html_table(header_of_requirements(verdict), rows_of_requirements(verdict));
  html +=
      requirements.front().contains("probability")
          ? fmt::format(
                "<p>A requirement is met if its whole interval lies below the allowed "
                "probability of {:g}. The verdict is \"not shown\" if the interval contains that "
                "probability, and a new verification with a larger budget may then decide it.",
                verdict.at("allowed_probability").get<double>())
          : "<p>No probability was estimated. A requirement is met if the nominal loop and the "
            "worst loop that was found both meet it.";
  html +=
      " A margin is the distance to the limit, and is negative beyond the limit. It is −∞ for "
      "a loop that ended early or never settled.</p>\n<ul>";
  for (const auto& [name, own] : requirements.items()) html += evidence_of(name, own);
  const auto by_subsets = [](const Verdict& own) {
    return own.value("method", "") == "subset simulation";
  };
  if (std::any_of(requirements.begin(), requirements.end(), by_subsets))
    html +=
        "<li>Subset simulation follows the margin towards failure, so it can miss a rare failure "
        "that comes without warning.</li>";
  for (const std::string note : verdict.at("notes"))
    html += "<li>Note that " + escaped(note) + ".</li>";
  return html + "</ul>\n";
}

std::vector<std::pair<std::string, Verdict>> ranked_factors(const Verdict& indices) {
  std::vector<std::pair<std::string, Verdict>> ranked;
  for (const auto& [factor, own] : indices.items()) ranked.emplace_back(factor, own);
  std::ranges::stable_sort(ranked, std::greater(), [](const std::pair<std::string, Verdict>& own) {
    return std::max(own.second.at("total").get<double>(), own.second.at("first").get<double>());
  });
  ranked.resize(std::min(ranked.size(), kMostRankedFactors));
  return ranked;
}

std::string indices_table(const Verdict& indices) {
  std::vector<BarRow> rows;
  for (const auto& [factor, own] : ranked_factors(indices)) {
    BarRow& row = rows.emplace_back(factor);
    for (const std::string key : {"total", "first"}) {
      const Interval interval = own.at(key + "_interval");
      row.bars.push_back(
          {own.at(key), fmt::format("{:.2f} ({:.2f} to {:.2f})", own.at(key).get<double>(),
                                    interval[0], interval[1])});
    }
  }
  return bar_table({"Factor", "Total index", "First-order index"}, rows);
}

std::string sensitivity_section(const Verdict& verdict, const Results& results) {
  if (!verdict.contains("sensitivity")) return "";
  std::string shown;
  std::string folded;
  for (const auto& [metric, indices] : verdict.at("sensitivity").items()) {
    std::string& html = results.is_judged(metric) ? shown : folded;
    html += "<h3>" + escaped(metric) + "</h3>\n" + (indices.empty() ? "" : indices_table(indices));
    if (verdict.at("sensitivity_notes").contains(metric))
      html +=
          "<p>" + escaped(verdict.at("sensitivity_notes").at(metric).get<std::string>()) + "</p>\n";
  }
  const Verdict& assumed = verdict.at("assumptions");
  return "<h2>Which uncertainty is to blame</h2>\n<p>The first-order Sobol index is the share of a "
         "metric's variance that a factor explains alone. The total index adds what it explains "
         "together with others. The brackets hold 95% intervals. " +
         escaped(assumed.value("Correlations", "")) + "</p>\n" + shown +
         (folded.empty()
              ? ""
              : "<details><summary>The other metrics</summary>" + folded + "</details>\n");
}

std::string worst_case_section(const Verdict& verdict) {
  const Verdict& requirements = verdict.at("requirements");
  if (requirements.empty() || requirements.front().at("worst").at("run") == 0) return "";
  std::vector<Names> rows;
  for (const auto& [name, own] : requirements.items()) {
    const Verdict& worst = own.at("worst");
    Names values;
    for (const auto& [key, value] : worst.at("draw").items())
      values.push_back(fmt::format("{} = {}", key, brief(value)));
    rows.push_back({name, margin_text(worst.at("margin")),
                    fmt::format("{}", fmt::join(values, ", ")), worst.at("replay")});
  }
  return fmt::format(
             "<h2>Worst cases</h2>\n<p>{} A replay uses the same noise.</p>\n",
             verdict.at("runs_by_analysis").contains(kAnalyses[VerifyPlan::kWorstCase])
                 ? "These are the worst loops that a search found between the bounds of the "
                   "distributions, or within four standard deviations where a distribution has no "
                   "bound. A search cannot prove that there is no worse one."
                 : "No search was made. These are the worst of the loops that the other "
                   "analyses ran.") +
         html_table({"Requirement", "Margin", "Drawn values", "To replay it, from this folder"},
                    rows);
}

std::string margins_section(const Verdict& verdict) {
  if (!verdict.contains("margins")) return "";
  return "<h2>Gain and delay margins</h2>\n<p>Between these values the nominal loop, which has no "
         "noise, meets every requirement. One setting of one actuator changes at a time. There are "
         "no margins if the nominal loop itself fails.</p>\n" +
         html_table(header_of_margins(), rows_of_margins(verdict));
}

std::string loops_section(const Verdict& verdict, const Results& results) {
  std::vector<NamedRun> worst;
  for (const auto& [name, own] : verdict.at("requirements").items()) {
    const std::int64_t run = own.at("worst").at("run");
    if (const auto same = std::ranges::find(worst, run, &NamedRun::run); same != worst.end())
      same->name += " and " + name;
    else
      worst.push_back({run, "the worst case of " + name});
  }
  return verified_trajectories(results, verdict.value("extreme_runs", std::vector<std::int64_t>()),
                               worst);
}

std::string assumptions_section(const Verdict& verdict, const Results& results) {
  std::vector<Names> rows;
  for (const auto& [subject, text] : verdict.at("assumptions").items())
    rows.push_back({subject, text});
  if (const Value* metrics = results.study.find("metrics")) {
    for (std::size_t k = 0; k < metrics->keys.size(); ++k)
      rows.push_back({"The metric " + metrics->keys[k], to_inline_toml(metrics->items[k])});
  }
  for (const std::string table : {"sensors", "actuators"}) {
    const Value* own = results.study.find(table);
    rows.push_back({"The " + table, own != nullptr
                                        ? to_inline_toml(*own)
                                        : "They are ideal, except for any drawn setting."});
  }
  Names counts;
  for (const auto& [analysis, count] : verdict.at("runs_by_analysis").items())
    counts.push_back(fmt::format("{} {}", analysis, count.get<std::int64_t>()));
  rows.push_back({"Closed loops",
                  fmt::format("summary.csv holds {} of them: {}.",
                              verdict.at("runs").get<std::int64_t>(), fmt::join(counts, ", "))});
  return "<h2>What was assumed</h2>\n" + html_table({"Subject", "Assumption"}, rows);
}

std::string text_table(const Names& header, std::vector<Names> rows) {
  rows.insert(rows.begin(), header);
  std::string text;
  for (const Names& row : rows) {
    for (std::size_t c = 0; c + 1 < row.size(); ++c) {
      const auto size = [&](const Names& own) { return own[c].size(); };
      text += fmt::format("{:<{}}", row[c], size(std::ranges::max(rows, {}, size)) + 2);
    }
    text += row.back() + "\n";
  }
  return text + "\n";
}

}  // namespace

std::filesystem::path write_verdict_report(const std::filesystem::path& folder) {
  const FolderLock lock(folder);
  Results results(folder);
  results.population = VerifyPlan(results.study).population();
  results.read_rows();
  results.find_trajectories();
  return write_page(results, from_verdict(folder, [&](const Verdict& verdict) {
                      return verdict_section(verdict) + distributions_section(results) +
                             drawn_values_section(results) + sensitivity_section(verdict, results) +
                             loops_section(verdict, results) + worst_case_section(verdict) +
                             margins_section(verdict) + accuracy_section(results) +
                             assumptions_section(verdict, results);
                    }));
}

std::string verdict_text(const std::filesystem::path& folder) {
  return from_verdict(folder, [](const Verdict& verdict) {
    std::string text;
    if (!verdict.at("requirements").empty())
      text += text_table(header_of_requirements(verdict), rows_of_requirements(verdict));
    if (verdict.contains("margins"))
      text += text_table(header_of_margins(), rows_of_margins(verdict));
    std::vector<Names> rows;
    const Verdict sensitivity = verdict.value("sensitivity", Verdict::object());
    for (const auto& [metric, indices] : sensitivity.items()) {
      if (indices.empty()) continue;
      const auto [factor, own] = ranked_factors(indices).front();
      rows.push_back({metric, factor, fmt::format("{:.2f}", own.at("first").get<double>()),
                      fmt::format("{:.2f}", own.at("total").get<double>())});
    }
    return rows.empty()
               ? text
               : text + text_table({"Metric", "Main factor", "First-order index", "Total index"},
                                   rows);
  });
}

}  // namespace deepcgs::detail
