#include "src/control/setup/region_map.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "deepcgs/errors.hpp"
#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// Signals along the rows, and a column for each region.
struct Boxes {
  Eigen::MatrixXd lower;
  Eigen::MatrixXd upper;
};

Boxes read_boxes(const Schedule& schedule) {
  const auto signals = static_cast<int>(schedule.signals.size());
  const auto count = static_cast<int>(schedule.regions.size());
  Boxes boxes{Eigen::MatrixXd(signals, count), Eigen::MatrixXd(signals, count)};
  for (int r = 0; r < count; ++r) {
    boxes.lower.col(r) =
        expand(schedule.regions[r].lower, signals, fmt::format("region {}: lower", r));
    boxes.upper.col(r) =
        expand(schedule.regions[r].upper, signals, fmt::format("region {}: upper", r));
    if ((boxes.lower.col(r).array() >= boxes.upper.col(r).array()).any()) {
      throw InputError(
          fmt::format("region {} is empty: its lower edge must be below its upper edge", r));
    }
  }
  return boxes;
}

/// Parts two overlapping boxes along the signal on which they overlap least.
void part(const Boxes& given, const std::vector<double>& span, int a, int b, Boxes& cells) {
  int best = -1;
  double least = kInfinity;
  for (int k = 0; k < given.lower.rows(); ++k) {
    const double overlap = std::min(given.upper(k, a), given.upper(k, b)) -
                           std::max(given.lower(k, a), given.lower(k, b));
    if (overlap <= 0) return;
    const bool a_first =
        given.lower(k, a) < given.lower(k, b) && given.upper(k, a) < given.upper(k, b);
    const bool b_first =
        given.lower(k, b) < given.lower(k, a) && given.upper(k, b) < given.upper(k, a);
    if ((a_first || b_first) && overlap / span[k] < least) {
      least = overlap / span[k];
      best = k;
    }
  }
  if (best < 0) {
    throw InputError(
        fmt::format("regions {} and {} are nested or cross each other, so no boundary parts them; "
                    "make them adjoin, or overlap at one edge",
                    a, b));
  }
  if (given.lower(best, b) < given.lower(best, a)) std::swap(a, b);
  const double middle = 0.5 * (given.upper(best, a) + given.lower(best, b));
  cells.upper(best, a) = std::min(cells.upper(best, a), middle);
  cells.lower(best, b) = std::max(cells.lower(best, b), middle);
}

void close_gaps(Boxes& cells) {
  std::vector<int> order(cells.lower.cols());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](int r) { return cells.lower(0, r); });
  for (std::size_t k = 1; k < order.size(); ++k) {
    double& below = cells.upper(0, order[k - 1]);
    double& above = cells.lower(0, order[k]);
    below = above = 0.5 * (below + above);
  }
}

}  // namespace

RegionMap::RegionMap(const Schedule& schedule)
    : count(std::max<int>(static_cast<int>(schedule.regions.size()), 1)) {
  if (count > 1 && schedule.signals.empty())
    throw InputError("a schedule with several regions needs signals");
  if (schedule.regions.empty() && !schedule.signals.empty())
    throw InputError("a schedule with signals needs regions");
  if (schedule.signals.empty()) return;
  const Boxes given = read_boxes(schedule);
  for (int k = 0; k < given.lower.rows(); ++k) {
    double low = kInfinity;
    double high = -kInfinity;
    for (int r = 0; r < count; ++r) {
      for (const double edge : {given.lower(k, r), given.upper(k, r)}) {
        if (!is_finite(edge)) continue;
        low = std::min(low, edge);
        high = std::max(high, edge);
      }
    }
    span.push_back(high > low ? high - low : 1);
  }
  Boxes cells = given;
  for (int a = 0; a < count; ++a) {
    for (int b = a + 1; b < count; ++b) part(given, span, a, b, cells);
  }
  if (span.size() == 1) close_gaps(cells);
  for (int r = 0; r < count; ++r) {
    for (int k = 0; k < given.lower.rows(); ++k) {
      lower.push_back(given.lower(k, r) == given.lower.row(k).minCoeff() ? -kInfinity
                                                                         : cells.lower(k, r));
      upper.push_back(given.upper(k, r) == given.upper.row(k).maxCoeff() ? kInfinity
                                                                         : cells.upper(k, r));
    }
  }
}

}  // namespace deepcgs::detail
