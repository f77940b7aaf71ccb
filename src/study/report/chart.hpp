#pragma once

// Charts as inline SVG, and the HTML around them.

#include <cmath>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

/// Text that stays text in HTML.
std::string escaped(std::string_view text);

/// A whole document, which needs no other file.
std::string html_page(const std::string& body);

std::string captioned(const std::string& charts, const std::string& caption);

/// To four digits; a dash for NaN.
std::string brief(double value);

/// Cells are plain text.
std::string html_table(const std::vector<std::string>& header,
                       const std::vector<std::vector<std::string>>& rows);

struct BarRow {
  explicit BarRow(std::string name) : label(std::move(name)) {}

  std::string label;
  /// The length of each, from 0 to 1, and the text beside it.
  std::vector<std::pair<double, std::string>> bars;
};
std::string bar_table(const std::vector<std::string>& header, const std::vector<BarRow>& rows);

/// An entry of a legend.
std::string legend_key(const std::string& colour, const std::string& text);

/// One of a set that colour-blind readers can tell apart.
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
  bool decades = false;      ///< x holds logarithms, to be labelled by their values.
  bool logarithmic = false;  ///< Of y, if its values are not negative, and some are positive.
  bool zooms = false;  ///< With all others that do, unless it has bands. Its x rises evenly from 0.
  std::vector<Line> lines{};
  std::vector<Line> dots{};
  std::vector<Band> bands{};
  std::vector<Marker> markers{};
  std::set<double> x_ticks{};          ///< Empty for round values.
  std::vector<double> levels{};        ///< Values of y at which to draw a limit.
  std::vector<std::string> x_names{};  ///< If x counts some values from 0, their names.
  double dot_radius = 3;
  double least_y = -HUGE_VAL;  ///< What is beyond these is drawn on the edge.
  double most_y = HUGE_VAL;

  /// Keeps a few values that are far beyond the usual range from flattening all the others.
  void keep_near(double usual_low, double usual_high);
  /// Replaces the x of the dots by its logarithm, if it is positive and spans decades.
  void try_decades();
  /// A long series keeps its extremes within each column of pixels, so the size is bounded.
  std::string svg() const;
};

}  // namespace deepcgs::detail
