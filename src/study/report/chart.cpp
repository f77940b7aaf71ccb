#include "src/study/report/chart.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "src/study/report/chart_script.hpp"

namespace deepcgs::detail {
namespace {

constexpr const char* kHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>deepcgs report</title><style>
body{font:15px/1.45 system-ui,sans-serif;color:#111;background:#fff;max-width:980px;margin:24px auto;padding:0 16px}
h1{font-size:24px} h2{font-size:18px;margin:28px 0 8px} h3{font-size:15px;margin:16px 0 4px} figure{margin:0} figcaption{color:#555;font-size:13px}
svg{max-width:100%;height:auto} polyline{fill:none;stroke-width:1.3;stroke-linejoin:round}
.grid{stroke:#e4e4e4} .switch{stroke:#8e44ad;stroke-dasharray:4 3} .mark{fill:#8e44ad;font-size:11px}
.tick{fill:#555;font-size:12px} .title{font-size:13px;font-weight:600}
.key{border-left:18px solid;padding:0 12px 0 5px;display:inline-block}
.scroll{overflow-x:auto;margin:8px 0} .scroll:has(.heat){display:inline-block;max-width:100%;margin-right:24px;vertical-align:top}
table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums}
th,td{padding:3px 7px;text-align:left;vertical-align:top;border-bottom:1px solid #e4e4e4} td{overflow-wrap:break-word} .heat td{white-space:nowrap}
svg[data-series]{cursor:crosshair;user-select:none;touch-action:pan-y} .pointer{fill:#0072b2;opacity:.3}
.tip{position:absolute;background:#fff;border:1px solid #aaa;padding:3px 7px;font-size:12px;pointer-events:none;white-space:nowrap} .tip div{padding-left:5px}
.heat td,.heat th{text-align:center} .best{outline:2px solid #d55e00;outline-offset:-2px} .failed{background:#f6d5cc}
h1.failed,.passed{padding:8px 12px} .passed{background:#d5eddf} circle{fill-opacity:.75}
.bars td{white-space:nowrap} .bar{display:inline-block;width:160px;height:11px;margin-right:8px}
pre{white-space:pre-wrap;font-size:12px}
</style></head><body>
)";
constexpr double kLeft = 70;
constexpr double kRight = 22;
constexpr double kTop = 24;
constexpr std::size_t kBuckets = 600;
/// The number of buckets that the lines of a zooming chart share. Such a chart takes a few hundred
/// kilobytes.
constexpr std::size_t kZoomBuckets = 6000;
constexpr std::size_t kMaxMarkers = 200;
constexpr double kMostDecades = 9;

/// Maps a range of values onto pixels.
struct Scale {
  double from;
  double to;
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  double least_positive = HUGE_VAL;
  bool logarithmic = false;  ///< If set, `low` and `high` are logarithms.

  void include(const std::vector<double>& values) {
    for (const double value : values) {
      if (!(std::abs(value) < 1e300)) continue;
      low = std::min(low, value);
      high = std::max(high, value);
      if (value > 0) least_positive = std::min(least_positive, value);
    }
  }
  /// Makes the scale logarithmic if no value is negative and the values span more than a decade.
  /// Zeros are drawn at the bottom.
  void try_logarithms() {
    logarithmic = low >= 0 && high > 10 * least_positive;
    if (!logarithmic) return;
    high = std::log10(high);
    low = std::max(std::log10(least_positive), high - kMostDecades);
  }
  void pad(double fraction) {
    if (low > high) low = high = 0;
    const double size = std::max(std::abs(low), std::abs(high));
    const double margin = high - low > 1e-6 * size && size > 1e-200 ? fraction * (high - low)
                                                                    : std::max(0.05 * size, 1e-9);
    low -= margin;
    high += margin;
  }
  double operator()(double value) const {
    if (logarithmic) value = std::log10(value);
    return from + (to - from) * std::clamp((value - low) / (high - low), 0.0, 1.0);
  }
  std::vector<double> ticks(double about) const {
    if (logarithmic) return round_values(about);
    const double rough = (high - low) / about;
    const double decade = std::pow(10, std::floor(std::log10(rough)));
    const double step = decade * (rough < 1.5 * decade   ? 1
                                  : rough < 3.5 * decade ? 2
                                  : rough < 7.5 * decade ? 5
                                                         : 10);
    std::vector<double> values;
    for (auto k = static_cast<long>(std::ceil(low / step)); static_cast<double>(k) * step <= high;
         ++k)
      values.push_back(static_cast<double>(k) * step);
    return values;
  }
  /// Returns the ticks of a logarithmic scale: evenly spaced powers of ten, and three times each
  /// power if there is room.
  std::vector<double> round_values(double about) const {
    const int every = std::max(static_cast<int>((high - low) / about), 1);
    std::vector<double> values;
    for (auto power = static_cast<int>(std::floor(low)); power <= high; ++power) {
      for (const double digit : {1, 3}) {
        const double place = power + std::log10(digit);
        if (power % every == 0 && place >= low && place <= high &&
            (digit == 1 || 2 * (high - low) < 1.5 * about))
          values.push_back(digit * std::pow(10, power));
      }
    }
    return values;
  }
};

/// Splits the series into about `buckets` stretches, and returns the indices of the least and the
/// greatest value in each.
std::vector<std::size_t> extremes_of(const Series& series, std::size_t buckets) {
  const std::size_t bucket = std::max<std::size_t>(series.y.size() / buckets, 1);
  std::vector<std::size_t> shown;
  for (std::size_t first = 0; first < series.y.size(); first += bucket) {
    const auto start = series.y.begin() + static_cast<long>(first);
    const auto [least, most] = std::minmax_element(
        start, start + static_cast<long>(std::min(bucket, series.y.size() - first)));
    shown.push_back(std::min(least, most) - series.y.begin());
    if (least != most) shown.push_back(std::max(least, most) - series.y.begin());
  }
  return shown;
}

/// Returns the data that the page's script needs to redraw the chart.
std::string series_attribute(const Chart& chart, const Scale& x, const Scale& y) {
  std::string json = fmt::format(R"({{"box":[{},{},{},{}],"range":[{},{}],"log":{},"markers":[)",
                                 x.from, x.to, y.from, y.to, x.low, x.high, y.logarithmic);
  for (std::size_t k = 0; k < std::min(chart.markers.size(), kMaxMarkers); ++k)
    json += fmt::format("{}{}", k > 0 ? "," : "", chart.markers[k].x);
  json += R"(],"lines":[)";
  for (const Chart::Line& line : chart.lines) {
    const std::vector<double>& times = line.series.x;
    std::string strides;
    std::string values;
    std::size_t last = 0;
    for (const std::size_t k : extremes_of(line.series, kZoomBuckets / chart.lines.size())) {
      const char* comma = values.empty() ? "" : ",";
      strides += fmt::format("{}{}", comma, k - std::exchange(last, k));
      values += comma + (std::isfinite(line.series.y[k]) ? fmt::format("{:.6g}", line.series.y[k])
                                                         : "null");
    }
    const double step = times.size() > 1 && std::isfinite(times[1]) ? times[1] : 0;
    json += fmt::format(R"({}{{"colour":"{}","dashed":{},"step":{},"strides":[{}],"y":[{}]}})",
                        json.ends_with('[') ? "" : ",", line.colour, line.dashed, step, strides,
                        values);
  }
  return " data-series='" + json + "]}'";
}

std::string points_of(const Series& series, const Scale& x, const Scale& y,
                      bool backwards = false) {
  std::vector<std::size_t> shown = extremes_of(series, kBuckets);
  if (backwards) std::ranges::reverse(shown);
  std::string points;
  for (const std::size_t k : shown) {
    if (std::isfinite(series.x[k]) && std::isfinite(series.y[k]))
      points += fmt::format("{:.1f},{:.1f} ", x(series.x[k]), y(series.y[k]));
  }
  return points;
}

std::string text_at(double x, double y, const char* anchor, const std::string& text,
                    const char* style = "tick") {
  return fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}" class="{}">{}</text>)", x, y,
                     anchor, style, escaped(text));
}

std::string rule(double x1, double y1, double x2, double y2, const char* style) {
  return fmt::format(R"(<line x1="{:.1f}" y1="{:.1f}" x2="{:.1f}" y2="{:.1f}" class="{}"/>)", x1,
                     y1, x2, y2, style);
}

}  // namespace

std::string escaped(std::string_view text) {
  std::string result;
  for (const char c : text) {
    if (std::string_view("<>&\"'").find(c) != std::string_view::npos)
      result += fmt::format("&#{};", static_cast<int>(c));
    else
      result += c;
  }
  return result;
}

std::string html_page(const std::string& body) {
  const bool zooms = body.find(" data-series='") != std::string::npos;
  return kHead + body + (zooms ? kChartScript : "") + "</body></html>\n";
}

std::string captioned(const std::string& charts, const std::string& caption) {
  return "<figure>" + charts + "<figcaption>" + caption + "</figcaption></figure>\n";
}

std::string brief(double value) { return std::isnan(value) ? "–" : fmt::format("{:.4g}", value); }

std::string html_table(const std::vector<std::string>& header,
                       const std::vector<std::vector<std::string>>& rows) {
  const auto row_of = [](const std::vector<std::string>& cells, const char* tag) {
    std::string row = "<tr>";
    for (const std::string& cell : cells) row += fmt::format("<{0}>{1}</{0}>", tag, escaped(cell));
    return row + "</tr>\n";
  };
  std::string html = "<div class=\"scroll\"><table>\n" + row_of(header, "th");
  for (const std::vector<std::string>& row : rows) html += row_of(row, "td");
  return html + "</table></div>\n";
}

std::string bar_table(const std::vector<std::string>& header, const std::vector<BarRow>& rows) {
  std::string html = R"(<div class="scroll"><table class="bars"><tr>)";
  for (const std::string& name : header) html += "<th>" + escaped(name) + "</th>";
  for (const BarRow& row : rows) {
    html += "</tr>\n<tr><td>" + escaped(row.label) + "</td>";
    for (const auto& [length, text] : row.bars) {
      html += fmt::format(
          R"html(<td><span class="bar" style="background:linear-gradient(90deg,{} {:.1f}%,#eee 0)"></span>{}</td>)html",
          series_colour(0), 100 * length, escaped(text));
    }
  }
  return html + "</tr></table></div>\n";
}

std::string legend_key(const std::string& colour, const std::string& text) {
  return fmt::format(R"(<span class="key" style="border-color:{}">{}</span> )", colour,
                     escaped(text));
}

void Chart::try_decades() {
  Scale range{0, 0};
  for (const Line& own : dots) range.include(own.series.x);
  decades = range.low > 0 && range.high > 30 * range.low;
  for (Line& own : dots) {
    for (double& value : own.series.x) value = decades ? std::log10(value) : value;
  }
}

void Chart::keep_near(double usual_low, double usual_high) {
  constexpr double kReach = 20;
  if (!(usual_high > usual_low)) return;
  least_y = usual_low - kReach * (usual_high - usual_low);
  most_y = usual_high + kReach * (usual_high - usual_low);
}

const char* series_colour(std::size_t index) {
  static constexpr std::array kColours = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                          "#e69f00", "#56b4e9", "#7f7f7f", "#5d3a9b"};
  return kColours.at(index % kColours.size());
}

std::string Chart::svg() const {
  Scale x{kLeft, width - kRight};
  Scale y{height - (x_label.empty() ? 22 : x_names.empty() ? 38 : 46), kTop};
  const auto include = [&](const Series& series) {
    x.include(series.x);
    y.include(series.y);
  };
  for (const Line& line : lines) include(line.series);
  for (const Band& band : bands) {
    include(band.lower);
    include(band.upper);
  }
  for (const Line& own : dots) include(own.series);
  y.low = std::max(y.low, least_y);
  y.high = std::min(y.high, most_y);
  y.include(levels);
  if (logarithmic) y.try_logarithms();
  x.pad(!x_names.empty() ? 0.4 / static_cast<double>(x_names.size()) : dots.empty() ? 0 : 0.02);
  y.pad(0.05);

  std::string svg = fmt::format(
      R"(<svg viewBox="0 0 {0} {1}" width="{0}" role="img" aria-label="{2}"{3}>)", width, height,
      escaped(title), zooms && bands.empty() ? series_attribute(*this, x, y) : "");
  svg += text_at(kLeft, 15, "start", title, "title") +
         text_at((x.from + x.to) / 2, height - 4, "middle", x_label, "tick axis");
  for (const double tick : y.ticks(4))
    svg += rule(x.from, y(tick), x.to, y(tick), "grid") +
           text_at(kLeft - 6, y(tick) + 4, "end", fmt::format("{:.5g}", tick));
  // Names that would overlap alternate between two rows. If they still overlap, some are left out.
  std::size_t longest = 1;
  for (const std::string& name : x_names) longest = std::max(longest, name.size());
  const auto rows = static_cast<std::size_t>(
      std::ceil(7.0 * static_cast<double>(longest * x_names.size()) / (x.to - x.from)));
  for (std::size_t k = 0; k < x_names.size(); k += (rows + 1) / 2) {
    const bool lower = rows > 1 && k / ((rows + 1) / 2) % 2 == 1;
    svg += text_at(x(static_cast<double>(k)), y.from + (lower ? 27 : 15), "middle", x_names[k]);
  }
  for (const double tick : !x_names.empty()  ? std::vector<double>()
                           : x_ticks.empty() ? x.ticks(width / 110)
                                             : std::vector(x_ticks.begin(), x_ticks.end())) {
    const std::string label =
        decades ? fmt::format("{:.{}g}", std::pow(10, tick), x_ticks.empty() ? 3 : 7)
                : fmt::format("{:.5g}", tick);
    svg += rule(x(tick), y.from, x(tick), y.to, "grid") +
           text_at(x(tick), y.from + 15, "middle", label);
  }
  for (const Band& band : bands) {
    svg += fmt::format(R"(<polygon points="{}{}" fill="{}" opacity="{}"/>)",
                       points_of(band.lower, x, y), points_of(band.upper, x, y, true),
                       series_colour(0), band.opacity);
  }
  for (const Line& line : lines) {
    svg += fmt::format(R"(<polyline points="{}" stroke="{}"{}/>)", points_of(line.series, x, y),
                       line.colour, line.dashed ? R"( stroke-dasharray="6 4")" : "");
  }
  for (const Line& own : dots) {
    for (std::size_t k = 0; k < own.series.x.size(); ++k) {
      if (std::isfinite(own.series.x[k]) && !std::isnan(own.series.y[k]))
        svg += fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" r="{}" fill="{}"/>)",
                           x(own.series.x[k]), y(own.series.y[k]), dot_radius, own.colour);
    }
  }
  for (const double level : levels) svg += rule(x.from, y(level), x.to, y(level), "switch");
  std::array labelled = {-HUGE_VAL, -HUGE_VAL};  // The x of the last label in each row.
  for (std::size_t k = 0; k < std::min(markers.size(), kMaxMarkers); ++k) {
    const double at = x(markers[k].x);
    svg += rule(at, y.from, at, y.to, "switch");
    const std::size_t row = at - labelled[0] < 28 ? 1 : 0;
    if (markers[k].label.empty() || at - labelled.at(row) < 28) continue;
    svg += text_at(at + 3, y.from - (row == 0 ? 4 : 17), "start", markers[k].label, "mark");
    labelled.at(row) = at;
  }
  return svg + "</svg>\n";
}

}  // namespace deepcgs::detail
