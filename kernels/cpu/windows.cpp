#include "kernels/cpu/windows.hpp"

#include <algorithm>

#include "kernels/cpu/dense.hpp"

namespace deepcgs::detail {
namespace {

constexpr double kMaxCancellation = 1e4;
constexpr std::size_t kMinMeanRun = 48;

}  // namespace

std::vector<Windows::Run> Windows::runs_in(const std::vector<int>& values) {
  std::vector<Run> runs;
  for (int i = 0; i < static_cast<int>(values.size()); ++i) {
    if (i == 0 || values[i] != values[i - 1] + 1) runs.push_back({i, 0});
    ++runs.back().length;
  }
  return runs;
}

std::optional<Windows> Windows::if_worthwhile(const WindowSource& source, const double* scale) {
  Windows windows;
  windows.times_ = source.times;
  windows.time_runs_ = runs_in(source.times);
  if (source.times.size() < kMinMeanRun * windows.time_runs_.size()) return std::nullopt;

  std::vector<int>& starts = windows.starts_;
  for (const WindowSource::Row& row : source.rows) {
    starts.push_back(row.plus);
    if (row.minus >= 0) starts.push_back(row.minus);
  }
  std::ranges::sort(starts);
  starts.erase(std::unique(starts.begin(), starts.end()), starts.end());
  windows.start_runs_ = runs_in(starts);
  const auto index_of = [&](int start) {
    return start < 0 ? -1
                     : static_cast<int>(std::ranges::lower_bound(starts, start) - starts.begin());
  };
  for (std::size_t i = 0; i < source.rows.size(); ++i) {
    const WindowSource::Row row = source.rows[i];
    const auto cancels = [&](int time) {
      return std::abs(source.signal[row.minus + time]) > kMaxCancellation * scale[i];
    };
    if (row.minus >= 0 && std::ranges::any_of(source.times, cancels)) return std::nullopt;
    windows.rows_.push_back({index_of(row.plus), index_of(row.minus), 1 / scale[i]});
  }
  windows.signal_ = source.signal;
  windows.signal_.resize(source.signal.size() + kCorrelationOverrun);
  return windows;
}

void Windows::combine(const double* window_values, double* z) const {
  for (const Row& row : rows_) {
    *z++ = row.factor * (window_values[row.plus] - (row.minus < 0 ? 0 : window_values[row.minus]));
  }
}

void Windows::distribute(const double* y, double* window_values) const {
  std::fill_n(window_values, scratch_size(), 0.0);
  for (const Row& row : rows_) {
    const double value = row.factor * *y++;
    window_values[row.plus] += value;
    if (row.minus >= 0) window_values[row.minus] -= value;
  }
}

void Windows::multiply(const double* g, double* z, double* scratch) const {
  std::fill_n(scratch, scratch_size(), 0.0);
  for (const Run run : time_runs_) {
    dense_kernels().add_window_products(&signal_[times_[run.first]], starts_.data(), scratch_size(),
                                        g + run.first, run.length, scratch);
  }
  combine(scratch, z);
}

void Windows::multiply_transposed(const double* y, double* result, double* scratch) const {
  distribute(y, scratch);
  for (const Run run : time_runs_) {
    dense_kernels().correlate(&signal_[times_[run.first]], starts_.data(), scratch, scratch_size(),
                              run.length, result + run.first);
  }
}

void Windows::multiply(std::span<const int> times, const double* g, double* z,
                       double* scratch) const {
  for (const Run run : start_runs_) {
    dense_kernels().correlate(&signal_[starts_[run.first]], times.data(), g,
                              static_cast<int>(times.size()), run.length, scratch + run.first);
  }
  combine(scratch, z);
}

void Windows::multiply_transposed(std::span<const int> times, const double* y, double* result,
                                  double* scratch) const {
  distribute(y, scratch);
  std::fill_n(result, times.size(), 0.0);
  for (const Run run : start_runs_) {
    dense_kernels().add_window_products(&signal_[starts_[run.first]], times.data(),
                                        static_cast<int>(times.size()), scratch + run.first,
                                        run.length, result);
  }
}

}  // namespace deepcgs::detail
