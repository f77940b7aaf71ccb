#include "src/study/report/distribution.hpp"

#include <algorithm>

namespace deepcgs::detail {

void Histogram::add(double value) {
  double place = counts_.empty() ? -1 : bin_of(value);
  if (place < 0 || place >= static_cast<double>(counts_.size())) {
    extend_to(value);
    place = bin_of(value);
  }
  ++counts_[static_cast<std::size_t>(place)];
}

void Histogram::extend_to(double value) {
  if (counts_.empty()) {
    // The width is a power of two, so that division by it is exact. Narrower bins could not be
    // labelled.
    width_ = std::ldexp(1.0, std::ilogb(3e-5 * std::abs(value) + 1e-13));
    first_ = std::floor(value / width_);
  }
  const auto bins_needed = [&] {
    return std::max(bin_of(value) + 1, static_cast<double>(counts_.size())) -
           std::min(bin_of(value), 0.0);
  };
  while (bins_needed() > kMostBins) double_width();
  const auto bins = static_cast<std::size_t>(bins_needed());
  if (const double place = bin_of(value); place < 0) {
    counts_.insert(counts_.begin(), static_cast<std::size_t>(-place), 0);
    first_ += place;
  }
  counts_.resize(bins);
}

void Histogram::coarsen_to(std::size_t bins) {
  while (counts_.size() > bins) double_width();
}

void Histogram::double_width() {
  const double first = std::floor(first_ / 2);
  const auto odd = static_cast<std::size_t>(first_ - 2 * first);
  std::vector<std::int64_t> merged((odd + counts_.size() + 1) / 2);
  for (std::size_t k = 0; k < counts_.size(); ++k) merged[(odd + k) / 2] += counts_[k];
  counts_ = std::move(merged);
  first_ = first;
  width_ *= 2;
}

void Distribution::add(double value) {
  if (!std::isfinite(value)) return;
  ++count;
  low = std::min(low, value);
  high = std::max(high, value);
  sum += value;
  values.add(value);
  if (value > 0) logarithms.add(std::log10(value));
}

}  // namespace deepcgs::detail
