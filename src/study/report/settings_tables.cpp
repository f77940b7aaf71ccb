// Writes settings.csv and effects.csv.

#include <fmt/format.h>

#include "kernels/base/interrupt.hpp"
#include "src/base/output_file.hpp"
#include "src/study/report/results.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kSettingsBytesAtATime = 1 << 18;

std::string settings_header(const Results& results) {
  const Ranking& ranking = results.settings->ranking();
  std::string header;
  for (const std::size_t axis : results.settings->axes())
    header += csv_text(results.grid.axes()[axis].key) + ",";
  header += "runs,failed,rank,pareto";
  for (const std::string& metric : ranking.metrics) {
    for (const char* part : {".mean", ".low", ".high", ".worst"})
      header += "," + csv_text(metric + part);
  }
  for (const char* part : {".behind", ".behind_low", ".behind_high", ".mean_ok"})
    header += "," + csv_text(ranking.metrics[ranking.by] + part);
  return header + "\n";
}

void add_setting(const Results& results, std::int64_t setting, std::string& text) {
  const Settings& settings = *results.settings;
  const auto add = [&](const Mean& mean, double last) {
    for (const double value : {mean.value, mean.interval[0], mean.interval[1], last})
      fmt::format_to(std::back_inserter(text), ",{}", std::isnan(value) ? NAN : value);
  };
  for (const std::size_t axis : settings.axes())
    (text +=
     csv_label(results.grid.value_at(settings.first_point(setting), axis, results.study))) += ',';
  fmt::format_to(std::back_inserter(text), "{},{},{},{:d}", settings.runs(setting),
                 settings.failed(setting), settings.rank(setting), settings.is_on_front(setting));
  for (std::size_t metric = 0; metric < settings.ranking().metrics.size(); ++metric)
    add(settings.mean(setting, metric), settings.worst(setting, metric));
  add(settings.behind(setting), settings.mean_of_sound_runs(setting));
  text += '\n';
}

}  // namespace

void write_settings_tables(const Results& results) {
  const Settings& settings = *results.settings;
  AtomicFile file(results.folder / "settings.csv");
  std::string text = settings_header(results);
  for (std::int64_t setting = 0; setting < settings.count(); ++setting) {
    add_setting(results, setting, text);
    if (text.size() < kSettingsBytesAtATime) continue;
    poll_interrupt();
    file.append(std::exchange(text, {}));
  }
  file.append(text);
  file.commit();
  if (settings.count() == 1) return;
  text = "axis,effect\n";
  for (const auto& [axis, effect] : ranked_axes(settings))
    text += fmt::format("{},{}\n", csv_text(results.grid.axes()[axis].key), effect);
  write_atomically(results.folder / "effects.csv", text);
}

std::vector<std::pair<std::size_t, double>> ranked_axes(const Settings& settings) {
  std::vector<std::pair<std::size_t, double>> ranked;
  for (const double effect : settings.effects())
    ranked.emplace_back(settings.axes()[ranked.size()], effect);
  std::ranges::stable_sort(ranked, std::greater(), &std::pair<std::size_t, double>::second);
  return ranked;
}

}  // namespace deepcgs::detail
