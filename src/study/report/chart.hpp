#pragma once

// Charts as inline SVG, and the HTML around them.

#include <cmath>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

/// Escapes the characters that are special in HTML.
std::string escaped(std::string_view text);

/// Wraps the body in a complete HTML document that needs no other file.
std::string html_page(const std::string& body);

std::string captioned(const std::string& charts, const std::string& caption);

/// Formats a number to four significant digits, and NaN as a dash.
std::string brief(double value);

/// The cells are plain text, which the function escapes.
std::string html_table(const std::vector<std::string>& header,
                       const std::vector<std::vector<std::string>>& rows);

struct BarRow {
  explicit BarRow(std::string name) : label(std::move(name)) {}

  std::string label;
  /// The length of each bar, from 0 to 1, and the text beside it.
  std::vector<std::pair<double, std::string>> bars;
};
std::string bar_table(const std::vector<std::string>& header, const std::vector<BarRow>& rows);

/// An entry of a legend.
std::string legend_key(const std::string& colour, const std::string& text);

/// Returns a colour from a palette that colour-blind readers can distinguish.
const char* series_colour(std::size_t index);

struct Series {
  std::vector<double> x;
  std::vector<double> y;
};

struct Chart {
  struct Line {
    Series series;
    std::string colour;
    bool dashed = false;
  };
  struct Band {
    Series lower;
    Series upper;
    double opacity;
  };
  struct Marker {
    double x;
    std::string label;
  };

  std::string title;
  std::string x_label{};
  double width = 960;
  double height = 190;
  bool decades = false;  ///< Whether x holds logarithms, whose ticks show the original values.
  /// Asks for a logarithmic y axis, which is used if no value is negative and the values span more
  /// than a decade.
  bool logarithmic = false;
  /// Whether the chart zooms, together with all others that do. A chart with bands never zooms. The
  /// values of x must rise evenly from 0.
  bool zooms = false;
  std::vector<Line> lines{};
  std::vector<Line> dots{};
  std::vector<Band> bands{};
  std::vector<Marker> markers{};
  std::set<double> x_ticks{};          ///< If this is empty, the ticks are at round values.
  std::vector<double> levels{};        ///< Values of y at which to draw a limit.
  std::vector<std::string> x_names{};  ///< If x numbers some categories from 0, their names.
  double dot_radius = 3;
  double least_y = -HUGE_VAL;  ///< Values beyond these two limits are drawn on the edge.
  double most_y = HUGE_VAL;

  /// Keeps a few values that are far beyond the usual range from flattening all the others.
  void keep_near(double usual_low, double usual_high);
  /// Replaces the x of the dots by its logarithm, if all are positive and they span a factor above
  /// 30.
  void try_decades();
  /// A long series is reduced to its extremes in each column of pixels, so the size of the SVG is
  /// bounded.
  std::string svg() const;
};

}  // namespace deepcgs::detail
