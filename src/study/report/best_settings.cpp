// The sections that rank a sweep: its best settings, and its Pareto front.

#include <fmt/format.h>

#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kListedSettings = 10;
constexpr std::size_t kMostListedTies = 30;
constexpr std::size_t kMostPlottedSettings = 1500;

std::string mean_text(const Mean& mean) {
  if (std::isnan(mean.interval[0])) return brief(mean.value);
  return fmt::format("{} ({} to {})", brief(mean.value), brief(mean.interval[0]),
                     brief(mean.interval[1]));
}

bool is_tied(const Settings& settings, std::int64_t setting) {
  const Mean behind = settings.behind(setting);
  return behind.interval[0] <= 0 || behind.value == 0;
}

std::string replicates_text(const Results& results) {
  const Settings& settings = *results.settings;
  if (settings.replicates() == 1)
    return "Each setting ran once, so there are no intervals. Sweep data.seed to learn whether the "
           "order holds.";
  if (settings.are_seeds_crossed())
    return "The brackets hold Student's 95% intervals over the means of the data's seeds or of the "
           "draws' seeds, whichever is wider.";
  if (settings.seeds() > 1)
    return fmt::format("The brackets hold Student's 95% intervals over the means of {} seeds{}.",
                       settings.seeds(),
                       results.draws > 1 && results.grid.sets("data.seed")
                           ? ", or over the draws where the seeds change nothing. All the seeds "
                             "use the same draws; sweep monte_carlo.seed to repeat those too"
                           : "");
  return fmt::format("The brackets hold Student's 95% intervals over {} draws.{}", results.draws,
                     results.setting("data", "samples") != nullptr
                         ? " The intervals hold only for this recording of the data; sweep "
                           "data.seed to repeat that too."
                         : "");
}

/// Returns the controller's processor time per step for each listed setting, or NaN if it is
/// unknown.
std::map<std::int64_t, double> step_costs(const Results& results,
                                          const std::vector<std::int64_t>& listed) {
  std::map<std::int64_t, std::array<double, 2>> sums;
  for (const std::int64_t setting : listed) sums[setting] = {};
  if (std::error_code error; std::filesystem::exists(results.folder / kCostsName, error)) {
    CsvReader reader(results.folder / kCostsName);
    for (const std::size_t column = reader.column("cpu_seconds"); reader.next();) {
      const double run = csv_number(reader.cells().front());
      const double seconds = csv_number(reader.cells()[column]);
      if (!results.is_run(run) || std::isnan(seconds)) continue;
      const auto own =
          sums.find(results.settings->setting_of(static_cast<std::int64_t>(run) / results.draws));
      if (own == sums.end()) continue;
      own->second[0] += seconds;
      for (std::size_t c = 0; c < reader.header().size(); ++c)
        own->second[1] +=
            reader.header()[c].starts_with("steps.") ? csv_number(reader.cells()[c]) : 0;
    }
  }
  std::map<std::int64_t, double> costs;
  for (const auto& [setting, sum] : sums) costs[setting] = sum[0] / sum[1];
  return costs;
}

std::string answer_of(const Results& results, std::int64_t ties) {
  const Settings& settings = *results.settings;
  const std::int64_t best = settings.order().front();
  const std::string& metric = settings.ranking().metrics[settings.ranking().by];
  if (std::isinf(settings.score(best)))
    return fmt::format(
        "Every setting has runs that ended early or gave {} no finite value. The settings are "
        "ranked by their fraction of such runs, and then by their other runs.",
        escaped(metric));
  const std::string others =
      settings.replicates() == 1 ? ""
      : ties == 0
          ? " Every other setting is worse by more than chance would explain."
          : fmt::format(" {} other setting{} cannot be told from it.", ties, ties > 1 ? "s" : "");
  return fmt::format("The best of {} settings is <strong>{}</strong>, with a mean {} of {}.{}",
                     settings.count(), escaped(results.describe_setting(best)), escaped(metric),
                     mean_text(settings.mean(best, settings.ranking().by)), others);
}

std::string means_of_best(const Results& results) {
  const Settings& settings = *results.settings;
  std::vector<Names> rows;
  for (const std::string& metric : settings.ranking().metrics) {
    rows.push_back({metric, mean_text(settings.mean(settings.order().front(), rows.size())),
                    brief(settings.worst(settings.order().front(), rows.size()))});
  }
  return html_table({"Metric", "Mean", "Worst run"}, rows);
}

}  // namespace

std::string best_settings_section(const Results& results) {
  const Settings& settings = *results.settings;
  if (results.finished < 2) return "";
  if (settings.count() == 1)
    return "<h2>Means</h2>\n<p>" + replicates_text(results) + "</p>\n" + means_of_best(results);
  std::vector<std::int64_t> listed;
  std::int64_t ties = -1;
  for (const std::int64_t setting : settings.order()) {
    const bool tied = is_tied(settings, setting);
    ties += tied ? 1 : 0;
    if (listed.size() < (tied ? kMostListedTies : kListedSettings)) listed.push_back(setting);
  }
  const std::map<std::int64_t, double> costs = step_costs(results, listed);
  const std::size_t by = settings.ranking().by;
  std::vector<Names> rows;
  for (const std::int64_t setting : listed) {
    const bool is_best = setting == listed.front();
    const bool sound = std::isfinite(settings.score(setting));
    rows.push_back(
        {std::to_string(settings.rank(setting)), results.describe_setting(setting),
         sound ? mean_text(settings.mean(setting, by))
               : brief(settings.mean_of_sound_runs(setting)) + " without its failures",
         is_best || !sound ? "" : mean_text(settings.behind(setting)),
         settings.failed(setting) > 0
             ? fmt::format("{} of {} runs failed", settings.failed(setting), settings.runs(setting))
         : !sound                     ? "some runs have no value"
         : is_best                    ? "the best"
         : is_tied(settings, setting) ? "cannot be told from the best"
                                      : "worse",
         brief(1e6 * costs.at(setting)),
         std::to_string(settings.first_point(setting) * results.draws)});
  }
  return fmt::format("<h2>Best settings</h2>\n<p>{}</p>\n", answer_of(results, ties)) +
         html_table({"Rank", "Setting", "Mean " + settings.ranking().metrics[by], "Behind the best",
                     "Verdict", "µs a step", "First run"},
                    rows) +
         fmt::format(
             "<p>{}{} settings.csv has every setting and metric.</p>\n<details><summary>All the "
             "metrics of the best setting</summary>{}</details>\n",
             replicates_text(results),
             settings.replicates() > 1
                 ? " The differences are paired, and are not widened for the number of comparisons."
                 : "",
             means_of_best(results));
}

std::string pareto_section(const Results& results) {
  const Settings& settings = *results.settings;
  const Ranking& ranking = settings.ranking();
  if (settings.count() == 1) return "";
  const std::size_t x = ranking.pareto[1];
  const std::size_t y = ranking.pareto[0];
  std::vector<std::pair<double, std::int64_t>> front;
  std::array<Series, 2> dots;
  const auto add = [&](Series& series, std::int64_t setting) {
    series.x.push_back(settings.mean(setting, x).value);
    series.y.push_back(settings.mean(setting, y).value);
  };
  const std::int64_t every = settings.count() / static_cast<std::int64_t>(kMostPlottedSettings) + 1;
  for (const std::int64_t setting : settings.order()) {
    if (settings.is_on_front(setting))
      front.emplace_back(settings.mean(setting, x).value, setting);
    else if (settings.rank(setting) % every == 0 && settings.failed(setting) == 0)
      add(dots[0], setting);
  }
  if (front.empty()) return "";
  std::ranges::sort(front);
  // A long front is thinned evenly, and keeps both its ends.
  const auto spaced = [&](std::size_t most) {
    std::vector<std::int64_t> chosen(std::min(front.size(), most));
    for (std::size_t k = 0; k < chosen.size(); ++k)
      chosen[k] =
          front[k * (front.size() - 1) / std::max<std::size_t>(chosen.size() - 1, 1)].second;
    return chosen;
  };
  for (const std::int64_t setting : spaced(kMostPlottedSettings / 5)) add(dots[1], setting);
  std::vector<Names> rows;
  for (const std::int64_t setting : spaced(kListedSettings))
    rows.push_back({results.describe_setting(setting), mean_text(settings.mean(setting, y)),
                    mean_text(settings.mean(setting, x))});
  Chart chart{"Mean " + ranking.metrics[y], "Mean " + ranking.metrics[x], 960, 300};
  chart.logarithmic = true;
  chart.dots = {{dots[0], "#aaa"}, {dots[1], series_colour(1)}};
  chart.try_decades();
  chart.lines = {chart.dots[1]};
  return fmt::format(
             "<h2>Pareto front</h2>\n<p>No other setting is better in both means than the {} "
             "in orange. Settings with failed runs are left out.{}</p>\n",
             front.size() > 1 ? std::to_string(front.size()) : "one",
             every > 1 ? fmt::format(" One in {} of the others is shown.", every) : "") +
         chart.svg() + html_table({"Setting", ranking.metrics[y], ranking.metrics[x]}, rows);
}

}  // namespace deepcgs::detail
