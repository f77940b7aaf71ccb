#include <fmt/format.h>

#include <algorithm>

#include "src/identify/response.hpp"
#include "src/options/table.hpp"
#include "src/study/designed/designed.hpp"
#include "src/study/report/chart.hpp"

namespace deepcgs::detail {
namespace {

/// With more forecasts than this, each would be too narrow to read.
constexpr int kShownForecasts = 25;
constexpr double kSpreadOpacity = 0.25;

class DesignReport {
 public:
  explicit DesignReport(const DesignedLog& designed)
      : designed_(designed), design_(designed.design), log_(design_.log), names_(designed.names) {}

  std::string overview() const {
    std::string html = fmt::format(
        "<h1>deepcgs design: {}</h1>\n<p>The log has {} samples in {} record{}. The controller "
        "is {}. It looks {} samples back and plans {} ahead, in {}.</p>\n",
        escaped(designed_.source), log_.samples.rows(), design_.records.size(),
        design_.records.size() > 1 ? "s" : "", describe_method(design_.chosen.options),
        design_.chosen.options.t_ini, design_.chosen.options.horizon,
        regions().empty() ? "one region"
                          : fmt::format("{} regions of {}", regions().size(),
                                        names_.of(design_.chosen.schedule.signals.front())));
    for (const std::string& warning : designed_.warnings)
      html += "<p class=\"failed\">Warning: " + escaped(warning) + ".</p>\n";
    std::vector<Names> rows;
    const char* controlled = design_.has_zones_only() ? "output with a zone" : "tracked output";
    for (int k = 0; k < log_.channels(); ++k) {
      const int c = k - log_.inputs;
      const char* role = c < 0 ? (log_.measured[k] != 0 ? "measured disturbance" : "input")
                               : (log_.tracked[c] != 0 ? controlled : "output");
      rows.push_back({name_of(k), role, fmt::format("{:.6g}", log_.scales.low[k]),
                      fmt::format("{:.6g}", log_.scales.high[k]),
                      c < 0 ? "" : fmt::format("{:.1f}%", design_.fit_percent[c])});
    }
    return html + html_table({"Channel", "Role", "Lowest", "Highest", "Held-out fit"}, rows) +
           "<p>The log says nothing of set points outside these ranges. To reach one, record the "
           "plant while its inputs step about the values that hold it there.</p>\n";
  }

  std::string expected_loop() const {
    std::string html = "<h2>The expected step response</h2>\n";
    if (design_.outcomes.empty()) return html + "<p>On the fitted models the loop diverges.</p>\n";
    if (design_.has_zones_only())
      html +=
          "<p>This controller only keeps its outputs within their zones. Its weights were chosen "
          "on the loops below, in which those outputs follow set points.</p>\n";
    std::vector<Chart> charts;
    for (int k = 0; k < log_.channels(); ++k) {
      const int channel = (k + log_.inputs) % log_.channels();
      charts.push_back(loop_chart(channel));
    }
    return html +
           captioned(
               stacked(charts),
               fmt::format(
                   "Closed loops on {} models, each fitted to a resampling of the "
                   "log, with {:.0f}% of its noise and with a gain that is off by up to "
                   "{:.0f}%. The line is their mean, and the band is their range. The dashed line "
                   "is the set point, whose changes the controller does not know in advance.",
                   design_.outcomes.size(), 100 * design_.trial.noise,
                   100 * (design_.trial.gain_error - 1)));
  }

  std::string predictions() const {
    std::vector<const Validation::Forecast*> apart;
    for (const Validation::Forecast& next : design_.forecasts) {
      if (apart.empty() || next.first >= apart.back()->first + next.outputs.rows())
        apart.push_back(&next);
    }
    if (apart.empty()) return "";
    const auto ahead = static_cast<int>(apart.front()->outputs.rows());
    const auto rows = static_cast<int>(log_.samples.rows());
    const int count = std::min(rows, kShownForecasts * ahead);
    const int first = std::clamp(apart[apart.size() / 2]->first - count / 2, 0, rows - count);
    std::vector<Chart> charts;
    for (int c = 0; c < log_.outputs; ++c) {
      const int k = log_.inputs + c;
      Chart& chart = charts.emplace_back(Chart{name_of(k)});
      chart.lines.push_back(
          {series(in_units(log_.samples.col(k).segment(first, count), k), first), "#999"});
      for (const Validation::Forecast* shown : apart) {
        if (shown->first >= first && shown->first + ahead <= first + count)
          chart.lines.push_back(
              {series(in_units(shown->outputs.col(c), k), shown->first), series_colour(1)});
      }
    }
    return "<h2>Predictions against held-out data</h2>\n" +
           captioned(stacked(charts),
                     fmt::format(
                         "The grey line is the log. Each orange line predicts {} samples from the "
                         "logged inputs, with a predictor that was not fitted to those samples.",
                         ahead));
  }

  std::string schedule() const {
    std::string html = "<h2>Regions</h2>\n";
    if (regions().empty()) {
      html += "<p>No schedule gives enough benefit, so one region covers the whole log.</p>\n";
    } else {
      const Signal signal = design_.chosen.schedule.signals.front();
      const int k = log_.channel_of(signal);
      Chart chart{names_.of(signal), time_label(), Chart().width, 260};
      const Series logged = series(
          k < 0 ? log_.signals.col(signal.index).eval() : in_units(log_.samples.col(k), k), 0);
      chart.lines.push_back({logged, series_colour(0)});
      for (std::size_t r = 1; r < regions().size(); ++r) {
        const double edge = regions()[r].lower.matrix()(0);
        chart.lines.push_back({{{0, logged.x.back()}, {edge, edge}}, "#111", true});
      }
      html += captioned(
          chart.svg(),
          "The scheduling signal in the log. The dashed lines are the boundaries of the regions.");
    }
    std::vector<Names> rows;
    for (const SignalTrial& trial : design_.signal_trials) {
      rows.push_back({names_.of(trial.signal), std::to_string(trial.structure.partition.regions()),
                      fmt::format("{:.0f}%", 100 * trial.error_ratio)});
    }
    if (rows.empty()) return html;
    return html + html_table({"Signal", "Best number of regions",
                              "Held-out error, relative to one region"},
                             rows);
  }

  std::string open_loop() const {
    std::string charts;
    for (int c = 0; c < log_.outputs; ++c) {
      for (int input = 0; input < log_.inputs && log_.tracked[c] != 0; ++input) {
        if (log_.measured[input] == 0) charts += response_chart(c, input).svg();
      }
    }
    return "<h2>The plant, as the log shows it</h2>\n" +
           captioned(charts,
                     "The change of each output after a unit step of an input, with no controller. "
                     "Each region has a line, and a band that covers its resampled models.");
  }

  std::string choices(const Value& study) const {
    std::vector<Names> rows;
    for (const Design::Finalist& finalist : design_.finalists) {
      const TrialScore& score = finalist.score;
      rows.push_back({finalist.method, std::to_string(finalist.regions), brief(score.tracking),
                      brief(score.loaded), brief(score.settled), brief(score.moves),
                      finalist.chosen ? "chosen" : ""});
    }
    Value settings;
    for (const char* key : {"controller", "schedule"}) {
      if (!study.find(key)->keys.empty()) settings.put(key, *study.find(key));
    }
    return "<h2>The choice</h2>\n<p>The table shows the best controller of each kind in the "
           "closed-loop trials. Errors are in standard deviations of the log, and moves are "
           "fractions of an input's range.</p>\n" +
           html_table({"Method", "Regions", "Error", "Under the load", "Settled", "Moves", ""},
                      rows) +
           "<pre>" + escaped(to_toml(settings)) + "</pre>\n";
  }

 private:
  const std::vector<Region>& regions() const { return design_.chosen.schedule.regions; }
  const std::string& name_of(int k) const {
    return k < log_.inputs ? names_.inputs[k] : names_.outputs[k - log_.inputs];
  }
  std::string time_label() const { return designed_.sample_time > 0 ? "time (s)" : "sample"; }
  Eigen::VectorXd in_units(const Eigen::VectorXd& standardised, int k) const {
    return log_.scales.mean[k] + log_.scales.deviation[k] * standardised.array();
  }
  Series series(const Eigen::VectorXd& values, int first) const {
    Series made{{}, {values.begin(), values.end()}};
    for (int k = 0; k < values.size(); ++k) made.x.push_back((first + k) * designed_.step());
    return made;
  }
  /// Returns the band from the least to the greatest value. `runs` has a column for each run.
  Chart::Band spread(const Eigen::MatrixXd& runs, int first) const {
    return {series(runs.rowwise().minCoeff(), first), series(runs.rowwise().maxCoeff(), first),
            kSpreadOpacity};
  }
  std::string stacked(std::vector<Chart> charts) const {
    charts.back().x_label = time_label();
    std::string html;
    for (const Chart& chart : charts) html += chart.svg();
    return html;
  }

  Chart loop_chart(int k) const {
    const Trial& trial = design_.trial;
    Eigen::MatrixXd runs(trial.steps(), std::ssize(design_.outcomes));
    for (int loop = 0; loop < runs.cols(); ++loop) {
      const std::vector<double>& trace = design_.outcomes[loop].trace;
      const int width = log_.channels() + kTraceFields;
      // A loop that ended early keeps its last value.
      const auto steps = static_cast<int>(trace.size()) / width;
      for (int step = 0; step < trial.steps(); ++step)
        runs(step, loop) = steps > 0 ? trace[std::min(step, steps - 1) * width + k] : NAN;
    }
    Chart chart{name_of(k)};
    chart.bands.push_back(spread(runs, 1));
    if (const int c = k - log_.inputs; c >= 0 && log_.tracked[c] != 0) {
      const Eigen::MatrixXd held = trial.targets.col(c).transpose().replicate(trial.phase, 1);
      chart.lines.push_back({series(held.reshaped(), 1), "#111", true});
    }
    chart.lines.push_back({series(runs.rowwise().mean(), 1), series_colour(0)});
    chart.markers.push_back({(trial.steps() - trial.phase) * designed_.step(), "load"});
    return chart;
  }

  Chart response_chart(int c, int input) const {
    const std::vector<std::vector<Predictor>>& models = design_.ensemble.models;
    const int samples = std::max(design_.response_time, design_.chosen.options.horizon);
    const double unit = log_.scales.deviation[log_.inputs + c] / log_.scales.deviation[input];
    Chart chart{names_.outputs[c] + " from " + names_.inputs[input], time_label(), 470};
    for (std::size_t region = 0; region < models[0].size(); ++region) {
      Eigen::MatrixXd runs = Eigen::MatrixXd::Zero(samples + 1, std::ssize(models));
      for (int model = 0; model < runs.cols(); ++model)
        runs.col(model).tail(samples) =
            unit * step_response(models[model][region], log_, samples).col(c * log_.inputs + input);
      chart.bands.push_back(spread(runs, 0));
      chart.lines.push_back({series(runs.col(0), 0), series_colour(region)});
    }
    return chart;
  }

  const DesignedLog& designed_;
  const Design& design_;
  const StandardisedLog& log_;
  const ChannelNames& names_;
};

}  // namespace

std::string report_of(const DesignedLog& designed, const Value& study) {
  const DesignReport report(designed);
  return html_page(report.overview() + report.expected_loop() + report.predictions() +
                   report.schedule() + report.open_loop() + report.choices(study));
}

}  // namespace deepcgs::detail
