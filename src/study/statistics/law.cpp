#include "src/study/statistics/law.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "src/study/statistics/distributions.hpp"

namespace deepcgs::detail {
namespace {

/// Returns the value that lies this many standard deviations from the centre.
double value_of(const Law& law, double deviations) {
  const double change = law.spread * deviations;
  const double value = law.kind == Law::kLogNormal
                           ? law.centre * std::exp(law.centre > 0 ? change : -change)
                           : law.centre + change;
  return std::clamp(value, law.low, law.high);
}

double deviations_of(const Law& law, double value) {
  if (law.kind != Law::kLogNormal) return (value - law.centre) / law.spread;
  return std::log(std::max(value / law.centre, 0.0)) / std::copysign(law.spread, law.centre);
}

/// Returns the searched range, in standard deviations. If the truncation cuts off the centre, the
/// range starts at the bound and extends into the tail.
Interval searched_range(const Law& law) {
  const double low = deviations_of(law, law.low);
  const double high = deviations_of(law, law.high);
  return {std::isfinite(low) ? low : -std::hypot(kSearchedDeviations, std::min(high, 0.0)),
          std::isfinite(high) ? high : std::hypot(kSearchedDeviations, std::max(low, 0.0))};
}

}  // namespace

double Law::at(double z) const {
  if (kind == kUniform || kind == kChoice) return across(normal_below(z));
  if (spread == 0 || (std::isinf(low) && std::isinf(high))) return value_of(*this, z);
  // In a tail, only the smaller of the probabilities below and above the value is accurate.
  const double first = deviations_of(*this, low);
  const double last = deviations_of(*this, high);
  const double before = normal_below(z);
  const double after = normal_below(-z);
  const double below = after * normal_below(first) + before * normal_below(last);
  const double above = after * normal_below(-first) + before * normal_below(-last);
  return value_of(*this, below < above ? normal_quantile(below) : -normal_quantile(above));
}

double Law::mass() const {
  if (spread == 0) return centre >= low && centre <= high ? 1 : 0;
  const double first = deviations_of(*this, low);
  const double last = deviations_of(*this, high);
  return first > 0 ? normal_below(-first) - normal_below(-last)
                   : normal_below(last) - normal_below(first);
}

double Law::across(double fraction) const {
  if (kind == kChoice) {
    const auto index = static_cast<std::size_t>(fraction * static_cast<double>(choices.size()));
    return choices[std::min(index, choices.size() - 1)];
  }
  if (spread == 0) return centre;
  if (kind == kUniform) return std::lerp(low, high, fraction);
  const Interval range = searched_range(*this);
  return value_of(*this, std::lerp(range[0], range[1], fraction));
}

double Law::fraction_of(double value) const {
  if (kind == kChoice) {
    const auto index = std::ranges::lower_bound(choices, value) - choices.begin();
    return (static_cast<double>(index) + 0.5) / static_cast<double>(choices.size());
  }
  if (spread == 0) return 0.5;
  if (kind == kUniform) return (value - low) / (high - low);
  const Interval range = searched_range(*this);
  return (deviations_of(*this, value) - range[0]) / (range[1] - range[0]);
}

std::string Law::describe() const {
  if (kind == kChoice)
    return fmt::format("one of {}, all equally likely", fmt::join(choices, ", "));
  if (kind == kUniform) return fmt::format("uniform from {:g} to {:g}", low, high);
  std::string text =
      kind == kNormal
          ? fmt::format("normal, with the mean {:g} and the standard deviation {:g}", centre,
                        spread)
          : fmt::format("log-normal, with the median {:g} and log_std {:g}", centre, spread);
  if (std::isfinite(low)) text += fmt::format(", truncated below {:g}", low);
  if (std::isfinite(high))
    text += fmt::format("{} above {:g}", std::isfinite(low) ? " and" : ", truncated", high);
  return text;
}

}  // namespace deepcgs::detail
