// The plots against time: one run with its switches, a few runs overlaid, or percentile bands.

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "src/study/config/setup.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/report/results.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxOverlaid = 8;
constexpr std::size_t kFewestBanded = 4;
constexpr std::size_t kMaxBanded = 512;
constexpr int kBandPoints = 300;
constexpr const char* kHowToZoom = "Drag across a chart to zoom, and double-click to go back.";

/// Returns the run's trajectory file, or an empty path if the folder has none.
std::filesystem::path file_of(const Results& results, std::int64_t run) {
  for (const char* folder : {"trajectories", kWorstFolder}) {
    std::filesystem::path file = results.folder / folder / fmt::format("{}.csv", run);
    if (std::error_code error; std::filesystem::exists(file, error)) return file;
  }
  return {};
}

class Trace {
 public:
  Trace(const Results& results, std::int64_t run) {
    CsvReader reader(file_of(results, run));
    names_ = reader.header();
    columns_.resize(names_.size());
    while (reader.next()) {
      for (std::size_t c = 0; c < names_.size(); ++c)
        columns_[c].push_back(csv_number(reader.cells()[c]));
    }
  }

  const Names& names() const { return names_; }
  bool has(const std::string& name) const { return std::ranges::count(names_, name) > 0; }
  const std::vector<double>& times() const { return columns_.front(); }
  double duration() const { return times().empty() ? 0 : times().back(); }
  /// Returns a column that the simulator adds. Its name has a prefix if a channel has the same
  /// name.
  Series built_in(const std::string& name) const {
    return series(has("loop." + name) ? "loop." + name : name);
  }
  /// Returns an output minus its reference.
  Series error_of(const std::string& name) const {
    Series error = series(name);
    const Series reference = built_in("ref_" + name);
    error.y.resize(std::min(error.y.size(), reference.y.size()));
    for (std::size_t k = 0; k < error.y.size(); ++k) error.y[k] -= reference.y[k];
    return error;
  }
  /// The series is empty if there is no such column.
  Series series(const std::string& name) const {
    if (!has(name)) return {};
    return {times(), columns_[std::ranges::find(names_, name) - names_.begin()]};
  }

 private:
  Names names_;
  std::vector<std::vector<double>> columns_;
};

/// Returns the channels to plot: the tracked outputs, the scheduling signals, any others that a
/// metric names, and the inputs.
Names panels_of(const Results& results, const Trace& trace) {
  Names panels;
  const auto add = [&](const std::string& name) {
    if (trace.has(name) && std::ranges::count(panels, name) == 0) panels.push_back(name);
  };
  for (const std::string& name : trace.names()) {
    if (trace.has("ref_" + name)) add(name);
  }
  if (const Value* signals = results.setting("schedule", "signals")) {
    add(signals->text);
    for (const Value& signal : signals->items) add(signal.text);
  }
  const auto is_input = [&](const std::string& name) {
    return std::ranges::count(results.header, "mean_change_" + name) > 0;
  };
  for (const std::string& name : std::span(trace.names()).subspan(1)) {
    if (name.starts_with("ref_")) break;
    if (!is_input(name) && is_in_metrics(results.study, name)) add(name);
  }
  for (const std::string& name : trace.names()) {
    if (is_input(name)) add(name);
  }
  return panels;
}

std::string title_of(const Results& results, const std::string& channel) {
  static const std::map<std::string, std::string> ship = {
      {"psi", "Heading ψ (rad)"}, {"U", "Speed U (m/s)"}, {"delta", "Rudder δ (rad)"},
      {"tau", "Thrust τ (N)"},    {"v", "Sway v (m/s)"},  {"r", "Yaw rate r (rad/s)"}};
  const Value* model = results.setting("plant", "model");
  const bool is_ship =
      model != nullptr && (model->text == "cargo-ship" || model->text == "mariner");
  return is_ship && ship.contains(channel) ? ship.at(channel) : channel;
}

std::string figure(const Results& results, const Trace& first, const std::string& caption,
                   const auto& fill) {
  const Names panels = panels_of(results, first);
  std::string html;
  for (const std::string& channel : panels) {
    Chart chart{title_of(results, channel), channel == panels.back() ? "Time (s)" : ""};
    chart.zooms = true;
    fill(channel, chart);
    if (first.has("ref_" + channel))
      chart.lines.push_back({first.built_in("ref_" + channel), "#222", true});
    html += chart.svg();
  }
  return captioned(html, caption);
}

std::string single_run(const Results& results, std::int64_t run, const std::string& role) {
  const Trace trace(results, run);
  const Series region = trace.built_in("region");
  bool labelled = false;
  const std::string settings = results.describe(run / results.draws);
  return fmt::format("<h2>Run {}{}</h2>\n", run, role) +
         figure(results, trace,
                escaped(settings) + (settings.empty() ? "" : ". ") +
                    "The black dashes are the reference. Purple lines mark the switches between "
                    "regions. " +
                    kHowToZoom,
                [&](const std::string& channel, Chart& chart) {
                  chart.lines.push_back({trace.series(channel), series_colour(0)});
                  for (std::size_t k = 1; k < region.y.size(); ++k) {
                    if (region.y[k] == region.y[k - 1]) continue;
                    chart.markers.push_back(
                        {region.x[k],
                         labelled ? "" : fmt::format("{}→{}", region.y[k - 1], region.y[k])});
                  }
                  labelled = true;
                });
}

std::string overlay(const Results& results, const std::vector<std::int64_t>& runs) {
  std::vector<Trace> traces;
  std::string legend;
  for (const std::int64_t run : runs) {
    const std::string settings = results.describe(run / results.draws);
    legend += legend_key(series_colour(traces.size()), settings.empty() || results.draws > 1
                                                           ? fmt::format("run {} {}", run, settings)
                                                           : settings);
    traces.emplace_back(results, run);
  }
  const auto errors = [&](const std::string& channel) {
    Chart chart{"Size of the tracking error in " + title_of(results, channel), "Time (s)"};
    chart.logarithmic = chart.zooms = true;
    for (std::size_t k = traces.size(); k-- > 0;) {
      Series error = traces[k].error_of(channel);
      for (double& value : error.y) value = std::abs(value);
      chart.lines.push_back({error, series_colour(k)});
    }
    return chart.svg();
  };
  const Names panels = panels_of(results, traces.front());
  return "<h2>Trajectories</h2>\n<p>" + legend + "</p>" +
         figure(results, traces.front(),
                std::string("The black dashes are the first run's reference. ") + kHowToZoom,
                [&](const std::string& channel, Chart& chart) {
                  for (std::size_t k = traces.size(); k-- > 0;)
                    chart.lines.push_back({traces[k].series(channel), series_colour(k)});
                }) +
         (panels.empty() ? "" : errors(panels.front()));
}

/// For one channel, the values of all runs at each of a few times.
struct Ensemble {
  std::vector<double> times;
  std::vector<std::vector<double>> values = std::vector<std::vector<double>>(times.size());
  /// The least and the greatest value at any step since the previous entry of `times`.
  Series lowest{times, std::vector<double>(times.size(), HUGE_VAL)};
  Series highest{times, std::vector<double>(times.size(), -HUGE_VAL)};

  void widen(const Series& series) {
    for (std::size_t row = 0, k = 0; row < series.y.size() && !times.empty(); ++row) {
      while (k + 1 < times.size() && times[k] < series.x[row]) ++k;
      const double value = series.y[row];
      lowest.y[k] = std::fmin(lowest.y[k], value);
      highest.y[k] = std::fmax(highest.y[k], value);
    }
  }

  void add(const Series& series) {
    widen(series);
    for (std::size_t k = 0; k < times.size(); ++k) {
      const std::size_t row = std::ranges::lower_bound(series.x, times[k]) - series.x.begin();
      if (row >= series.y.size()) break;
      const double value = series.y[row];
      if (std::isfinite(value)) values[k].push_back(value);
    }
  }

  /// The values must be sorted.
  Series percentile(double fraction) const {
    Series series;
    for (std::size_t k = 0; k < times.size() && !values[k].empty(); ++k) {
      const double place = fraction * static_cast<double>(values[k].size() - 1);
      series.x.push_back(times[k]);
      series.y.push_back(std::lerp(values[k][static_cast<std::size_t>(place)],
                                   values[k][static_cast<std::size_t>(std::ceil(place))],
                                   place - std::floor(place)));
    }
    return series;
  }

  void draw(Chart& chart) {
    for (std::vector<double>& at_one_time : values) std::ranges::sort(at_one_time);
    const Series low = percentile(0.05);
    const Series high = percentile(0.95);
    chart.bands = {
        {lowest, highest, 0.12}, {low, high, 0.2}, {percentile(0.25), percentile(0.75), 0.3}};
    if (!low.y.empty()) chart.keep_near(std::ranges::min(low.y), std::ranges::max(high.y));
    chart.lines.push_back({percentile(0.5), series_colour(0)});
  }
};

/// Returns the times at which the bands are computed. A short run uses its own steps, since more
/// times than steps would draw a staircase.
std::vector<double> band_times(const Results& results, const Trace& first) {
  const std::vector<double>& steps = first.times();
  const Value* planned = results.setting("scenario", "duration");
  const double step = steps.size() > 1 ? steps[1] - steps[0] : 0;
  const bool cut_short = planned != nullptr && planned->number() > first.duration() + 2 * step;
  if (!cut_short && steps.size() <= kBandPoints) return steps;
  const double duration = cut_short ? planned->number() : first.duration();
  std::vector<double> times(kBandPoints);
  for (int k = 0; k < kBandPoints; ++k) times[k] = duration * k / (kBandPoints - 1);
  return times;
}

/// Draws bands over the draws of one point. The spread over different settings would not be a
/// probability distribution.
std::string bands(const Results& results, const std::vector<std::int64_t>& runs,
                  const std::vector<std::int64_t>& extremes, const std::vector<NamedRun>& over) {
  const Trace first(results, runs.front());
  const std::string settings = results.describe(runs.front() / results.draws);
  const PointScore& point = results.points[runs.front() / results.draws];
  const Names panels = panels_of(results, first);
  if (panels.empty()) return "";
  const std::size_t count = std::min(runs.size(), kMaxBanded);
  Ensemble errors{band_times(results, first)};
  std::map<std::string, Ensemble> ensembles;
  for (const std::string& channel : panels) ensembles[channel] = errors;
  for (std::size_t k = 0; k < count + extremes.size(); ++k) {
    const Trace trace(results, k < count ? runs[k * runs.size() / count] : extremes[k - count]);
    const auto include = k < count ? &Ensemble::add : &Ensemble::widen;
    for (const std::string& channel : panels) (ensembles[channel].*include)(trace.series(channel));
    (errors.*include)(trace.error_of(panels.front()));
  }
  Chart error{"Tracking error in " + title_of(results, panels.front())};
  errors.draw(error);
  std::vector<Trace> traces;
  std::string legend = legend_key(series_colour(0), "the median");
  for (const NamedRun& own : over) {
    const Trace& trace = traces.emplace_back(results, own.run);
    legend +=
        legend_key(series_colour(traces.size()), fmt::format("run {}, {}", own.run, own.name));
    error.lines.push_back({trace.error_of(panels.front()), series_colour(traces.size())});
  }
  const std::string caption = fmt::format(
      "The bands hold the 25th to 75th and the 5th to 95th percentiles, over {} kept trajectories "
      "of {} runs{}. The lightest one holds all of them{}. The black dashes are the reference.",
      count, point.ok + point.failed, settings.empty() ? "" : " with " + escaped(settings),
      extremes.empty()
          ? ""
          : ", and those of all the runs with the least and the greatest value of each metric");
  return "<h2>Percentile bands</h2>\n<p>" + legend + "</p>" + error.svg() +
         figure(results, first, caption, [&](const std::string& channel, Chart& chart) {
           ensembles[channel].draw(chart);
           for (std::size_t k = 0; k < traces.size(); ++k)
             chart.lines.push_back({traces[k].series(channel), series_colour(k + 1)});
         });
}

}  // namespace

std::string trajectory_section(const Results& results) {
  if (results.trajectories.empty()) return "";
  const std::vector<std::int64_t>& kept = results.trajectories;
  std::map<std::int64_t, std::vector<std::int64_t>> by_point;
  for (const std::int64_t run : kept) by_point[run / results.draws].push_back(run);
  const std::vector<std::int64_t>& fullest =
      std::ranges::max_element(by_point, {}, [](const auto& own) {
        return own.second.size();
      })->second;
  std::vector<std::int64_t> spaced(std::min(kept.size(), kMaxOverlaid));
  for (std::size_t k = 0; k < spaced.size(); ++k) spaced[k] = kept[k * kept.size() / spaced.size()];
  const std::int64_t worst = results.worst_run().value_or(-1);
  const bool shows_worst = results.finished > 1 && !file_of(results, worst).empty();
  std::vector<NamedRun> over;
  if (shows_worst && worst / results.draws == fullest.front() / results.draws)
    over.push_back({worst, "the worst"});
  const std::string together = kept.size() == 1 ? ""
                               : kept.size() > kMaxOverlaid && fullest.size() >= kFewestBanded
                                   ? bands(results, fullest, {}, over)
                                   : overlay(results, spaced);
  return together + (shows_worst ? single_run(results, worst, ", the worst")
                                 : single_run(results, kept.front(), ""));
}

std::string verified_trajectories(const Results& results, const std::vector<std::int64_t>& extremes,
                                  const std::vector<NamedRun>& worst) {
  const auto is_kept = [&](std::int64_t run) { return !file_of(results, run).empty(); };
  std::vector<std::int64_t> sampled;
  for (const RunRow& row : results.sample) {
    if (is_kept(row.run) && !results.population.empty()) sampled.push_back(row.run);
  }
  std::vector<std::int64_t> outermost;
  std::ranges::copy_if(extremes, std::back_inserter(outermost), is_kept);
  std::vector<NamedRun> over;
  std::ranges::copy_if(worst, std::back_inserter(over), is_kept, &NamedRun::run);
  over.resize(std::min(over.size(), kMaxOverlaid - 1));
  if (sampled.size() >= kFewestBanded) return bands(results, sampled, outermost, over);
  std::string html = is_kept(0) ? single_run(results, 0, ", the nominal loop") : "";
  for (const NamedRun& own : over) {
    if (own.run > 0) html += single_run(results, own.run, ", " + escaped(own.name));
  }
  return html;
}

}  // namespace deepcgs::detail
