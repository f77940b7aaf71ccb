#include "src/control/setup/region_map.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "deepcgs/errors.hpp"
#include "kernels/control/scheduler.hpp"
#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

struct Box {
  Eigen::ArrayXd lower;
  Eigen::ArrayXd upper;

  bool empty() const { return (lower >= upper).any(); }
  Box within(const Box& other) const { return {lower.max(other.lower), upper.min(other.upper)}; }
};

/// The part of the signals' space that one region serves, as disjoint boxes.
using Territory = std::vector<Box>;

std::vector<Box> read_boxes(const Schedule& schedule) {
  const auto signals = static_cast<int>(schedule.signals.size());
  std::vector<Box> boxes;
  for (const Region& region : schedule.regions) {
    const std::size_t r = boxes.size();
    boxes.push_back({expand(region.lower, signals, fmt::format("region {}: lower", r)),
                     expand(region.upper, signals, fmt::format("region {}: upper", r))});
    if (boxes.back().empty()) {
      throw InputError(
          fmt::format("region {} is empty: its lower edge must be below its upper edge", r));
    }
  }
  return boxes;
}

/// The least and the greatest finite edge along each signal.
Box finite_hull(const std::vector<Box>& boxes) {
  const Eigen::ArrayXd infinite = Eigen::ArrayXd::Constant(boxes.front().lower.size(), kInfinity);
  Box hull{infinite, -infinite};
  for (const Box& box : boxes) {
    for (const Eigen::ArrayXd* edges : {&box.lower, &box.upper}) {
      hull.lower = edges->isFinite().select(hull.lower.min(*edges), hull.lower);
      hull.upper = edges->isFinite().select(hull.upper.max(*edges), hull.upper);
    }
  }
  return {hull.lower.isFinite().select(hull.lower, 0), hull.upper.isFinite().select(hull.upper, 0)};
}

void subtract(const Box& taken, Territory& territory) {
  Territory left;
  for (Box box : territory) {
    if (box.within(taken).empty()) {
      left.push_back(box);
      continue;
    }
    for (int k = 0; k < box.lower.size(); ++k) {
      if (box.lower[k] < taken.lower[k]) {
        left.emplace_back(box).upper[k] = taken.lower[k];
        box.lower[k] = taken.lower[k];
      }
      if (box.upper[k] > taken.upper[k]) {
        left.emplace_back(box).lower[k] = taken.upper[k];
        box.upper[k] = taken.upper[k];
      }
    }
  }
  territory = std::move(left);
}

/// Joins the boxes that share a whole face.
void merge(Territory& territory) {
  for (bool merged = true; std::exchange(merged, false);) {
    for (std::size_t a = 0; a < territory.size(); ++a) {
      for (std::size_t b = territory.size(); b-- > a + 1;) {
        Box& own = territory[a];
        const Box& other = territory[b];
        if ((own.lower != other.lower || own.upper != other.upper).count() != 1 ||
            !(own.upper == other.lower || own.lower == other.upper).any())
          continue;
        own = {own.lower.min(other.lower), own.upper.max(other.upper)};
        territory.erase(territory.begin() + static_cast<std::ptrdiff_t>(b));
        merged = true;
      }
    }
  }
}

/// Divides the overlap of two regions in the middle, along the signal on which they overlap least.
/// A region gives up a point only if the other still holds it, so no point is lost where three
/// regions overlap.
void part(const std::vector<Box>& given, const std::vector<double>& span, int a, int b,
          std::vector<Territory>& territories) {
  if ((given[a].lower >= given[b].upper || given[b].lower >= given[a].upper).any()) return;
  const Box overlap = given[a].within(given[b]);
  int best = -1;
  double least = kInfinity;
  for (int k = 0; k < overlap.lower.size(); ++k) {
    const auto precedes = [&](int first, int second) {
      return given[first].lower[k] < given[second].lower[k] &&
             given[first].upper[k] < given[second].upper[k];
    };
    const double depth = (overlap.upper[k] - overlap.lower[k]) / span[k];
    if ((precedes(a, b) || precedes(b, a)) && depth < least) {
      least = depth;
      best = k;
    }
  }
  if (best < 0) {
    throw InputError(fmt::format(
        "regions {} and {} are nested or cross each other, so no boundary separates them; "
        "make them adjoin, or overlap at one edge",
        a, b));
  }
  if (given[b].lower[best] < given[a].lower[best]) std::swap(a, b);
  Box below = overlap;
  Box above = overlap;
  below.upper[best] = above.lower[best] = 0.5 * (overlap.lower[best] + overlap.upper[best]);
  for (const auto& [keeper, side, other] : {std::tuple{a, &below, b}, {b, &above, a}}) {
    for (const Box& box : territories[keeper]) subtract(box.within(*side), territories[other]);
    merge(territories[other]);
  }
}

/// Closes each gap at its middle. This is for a single signal, where each territory is one
/// interval.
void close_gaps(std::vector<Territory>& territories) {
  std::vector<Box*> cells;
  for (Territory& territory : territories) {
    for (Box& cell : territory) cells.push_back(&cell);
  }
  std::ranges::sort(cells, {}, [](const Box* cell) { return cell->lower[0]; });
  for (std::size_t k = 1; k < cells.size(); ++k) {
    double& below = cells[k - 1]->upper[0];
    double& above = cells[k]->lower[0];
    below = above = 0.5 * (below + above);
  }
}

}  // namespace

RegionMap::RegionMap(const Schedule& schedule) {
  const auto count = static_cast<int>(schedule.regions.size());
  if (count > 1 && schedule.signals.empty())
    throw InputError("a schedule with several regions needs signals");
  if (count == 0 && !schedule.signals.empty())
    throw InputError("a schedule with signals needs regions");
  if (schedule.signals.empty()) {
    regions = {0};
    return;
  }
  const std::vector<Box> given = read_boxes(schedule);
  const Box hull = finite_hull(given);
  const Eigen::ArrayXd spans = (hull.upper > hull.lower).select(hull.upper - hull.lower, 1);
  span.assign(spans.begin(), spans.end());
  std::vector<Territory> territories;
  Box outermost = given.front();
  for (const Box& box : given) {
    territories.push_back({box});
    outermost = {outermost.lower.min(box.lower), outermost.upper.max(box.upper)};
  }
  for (int a = 0; a < count; ++a) {
    for (int b = a + 1; b < count; ++b) part(given, span, a, b, territories);
  }
  if (span.size() == 1) close_gaps(territories);

  // The cells leave no gap if they fill the volume of a box around all the finite edges.
  const Box frame{hull.lower - spans, hull.upper + spans};
  double filled = 0;
  for (int r = 0; r < count; ++r) {
    for (const Box& box : territories[r]) {
      const Box cell{(box.lower == outermost.lower).select(-kInfinity, box.lower),
                     (box.upper == outermost.upper).select(kInfinity, box.upper)};
      regions.push_back(r);
      lower.insert(lower.end(), cell.lower.begin(), cell.lower.end());
      upper.insert(upper.end(), cell.upper.begin(), cell.upper.end());
      const Box framed = cell.within(frame);
      filled += ((framed.upper - framed.lower) / (frame.upper - frame.lower)).prod();
    }
  }
  has_gaps = filled < 1 - kShareRounding;
}

}  // namespace deepcgs::detail
