#include <fmt/format.h>

#include <algorithm>

#include "src/base/output_file.hpp"
#include "src/study/report/chart.hpp"
#include "src/study/tune/proposals.hpp"
#include "src/study/tune/tune.hpp"

namespace deepcgs::detail {
namespace {

constexpr const char* kOutsideColour = "#aaa";

class TuneReport {
 public:
  TuneReport(const TunePlan& plan, const std::vector<Try>& tries, const std::vector<Score>& fresh)
      : plan_(plan), tries_(tries), fresh_(fresh), best_(best_of(plan, tries)) {}

  std::string html() const {
    const auto known =
        std::ranges::count_if(tries_, [](const Try& own) { return own.score.is_known(); });
    std::string html = fmt::format(
        "<h1>deepcgs tune</h1>\n<p>Settings tried: {} of {}. The score is the mean of "
        "<code>{}</code> over each setting's runs, and lower is better.</p>\n",
        known, plan_.budget, escaped(plan_.objective.formula));
    if (best_ == nullptr) return html;
    if (best_->score.violation(plan_) > 0)
      html +=
          "<p class=\"failed\">No setting keeps the limits without failed runs. The best one comes "
          "nearest.</p>\n";
    return html + scores() + progress() + keys() + all_tries();
  }

 private:
  Names score_header(Names cells) const {
    cells.insert(cells.end(), {"Score", "Failed runs"});
    for (const Limit& limit : plan_.limits)
      cells.push_back(fmt::format("{} {} {}", limit.name(),
                                  limit.statistic == Limit::kMin ? "≥" : "≤", brief(limit.bound)));
    return cells;
  }

  static Names score_cells(Names cells, const Score& score) {
    cells.insert(cells.end(),
                 {brief(score.objective), fmt::format("{:.3g}%", 100 * score.failure_rate)});
    for (const double value : score.limited) cells.push_back(brief(value));
    return cells;
  }

  std::string scores() const {
    std::vector<Names> rows = {
        score_cells({"The study's own", "searched on"}, tries_.front().score),
        score_cells({"The best", "searched on"}, best_->score)};
    if (fresh_.empty()) return html_table(score_header({"Setting", "Draws"}), rows);
    rows.push_back(score_cells({"The study's own", "fresh"}, fresh_.front()));
    rows.push_back(score_cells({"The best", "fresh"}, fresh_.back()));
    return html_table(score_header({"Setting", "Draws"}), rows) +
           "<p>The search favours settings that suit its own draws, so the score on fresh draws is "
           "the one to expect. The fresh runs have their own report, in <code>fresh</code>.</p>\n";
  }

  /// Charts each try's score against x_of(try).
  template <class Place>
  Chart scatter(std::string title, std::string x_label, const Place& x_of) const {
    Chart chart{std::move(title), std::move(x_label)};
    chart.height = 230;
    chart.logarithmic = true;
    chart.dots = {{{}, kOutsideColour}, {{}, series_colour(0)}, {{}, series_colour(1)}};
    for (const Try& own : tries_) {
      if (!std::isfinite(own.score.objective)) continue;
      Series& series = chart.dots[&own == best_                     ? 2
                                  : own.score.violation(plan_) == 0 ? 1
                                                                    : 0]
                           .series;
      series.x.push_back(x_of(own));
      series.y.push_back(own.score.objective);
    }
    return chart;
  }

  std::string progress() const {
    const auto index_of = [&](const Try& own) { return static_cast<double>(&own - tries_.data()); };
    Chart chart = scatter("Score", "try", index_of);
    Series record;
    for (const Try& own : tries_) {
      if (!own.score.is_known()) continue;
      const bool better = own.score.violation(plan_) == 0 &&
                          (record.y.empty() || own.score.objective < record.y.back());
      if (!record.y.empty()) {
        record.x.push_back(index_of(own));
        record.y.push_back(record.y.back());
      }
      if (!better) continue;
      record.x.push_back(index_of(own));
      record.y.push_back(own.score.objective);
    }
    chart.lines.push_back({record, series_colour(1)});
    return "<h2>Progress</h2>\n" +
           captioned(chart.svg(),
                     "The line is the best so far. Grey settings break a limit or have failed "
                     "runs, and those whose runs all failed are left out.");
  }

  std::string keys() const {
    const std::vector<double> effects = key_effects(plan_, tries_);
    std::vector<Names> rows;
    std::string charts;
    for (std::size_t k = 0; k < plan_.ranges.size(); ++k) {
      const KeyRange& range = plan_.ranges[k];
      const double best = best_->setting[k];
      rows.push_back(
          {range.key, brief(tries_.front().setting[k]),
           brief(best) + (best == range.from || best == range.to ? ", at the range's end" : ""),
           fmt::format("{} to {}", brief(range.from), brief(range.to)),
           effects.empty() ? brief(NAN) : fmt::format("{:.0f}%", 100 * effects[k])});
      Chart chart = scatter("Score", range.key, [&](const Try& own) {
        return range.logarithmic ? std::log10(own.setting[k]) : own.setting[k];
      });
      chart.width = 470;
      chart.decades = range.logarithmic;
      charts += chart.svg();
    }
    return "<h2>Which keys matter</h2>\n" +
           html_table({"Key", "The study's own", "The best", "Range", "Effect"}, rows) +
           captioned(
               charts,
               "A key's effect is its share of the score's variation over the ranges, according to "
               "a model that is fitted to the tries. In each chart the other keys vary too.");
  }

  std::string all_tries() const {
    Names header = {"Try"};
    for (const KeyRange& range : plan_.ranges) header.push_back(range.key);
    std::vector<Names> rows;
    for (const Try& own : tries_) {
      if (!own.score.is_known()) continue;
      Names cells = {std::to_string(&own - tries_.data())};
      for (const double value : own.setting) cells.push_back(brief(value));
      rows.push_back(score_cells(cells, own.score));
    }
    return "<details><summary>tries.csv</summary>" + html_table(score_header(header), rows) +
           "</details>\n";
  }

  const TunePlan& plan_;
  const std::vector<Try>& tries_;
  const std::vector<Score>& fresh_;
  const Try* best_;
};

}  // namespace

std::filesystem::path write_tune_report(const std::filesystem::path& folder, const TunePlan& plan,
                                        const std::vector<Try>& tries,
                                        const std::vector<Score>& fresh) {
  std::filesystem::path path = folder / "report.html";
  write_atomically(path, html_page(TuneReport(plan, tries, fresh).html()));
  return path;
}

}  // namespace deepcgs::detail
