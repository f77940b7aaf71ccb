#include "kernels/dense/cpu/windows.hpp"

#include <algorithm>

#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {
namespace {

/// The running sums may lose three digits to cancellation, which iterative refinement still
/// recovers.
constexpr double kMaxCancellation = 1e3;
constexpr std::size_t kMinMeanRun = 48;

/// A row is the sum of the windows that start in [first, last), or its negative.
struct Terms {
  int first;
  int last;

  Terms(const WindowSource& source, WindowSource::Row row) : first(row.plus), last(row.plus + 1) {
    if (row.minus < 0) return;
    const auto increments = static_cast<int>(source.signal.size());
    first = increments + std::min(row.plus, row.minus);
    last = increments + std::max(row.plus, row.minus);
  }
};

}  // namespace

std::vector<Windows::Run> Windows::runs_in(const std::vector<int>& values) {
  std::vector<Run> runs;
  for (int i = 0; i < static_cast<int>(values.size()); ++i) {
    if (i == 0 || values[i] != values[i - 1] + 1) runs.push_back({i, 0});
    ++runs.back().length;
  }
  return runs;
}

Windows::Track& Windows::track_of(int start) {
  return std::ranges::upper_bound(tracks_, start, {}, &Track::start)[-1];
}

void Windows::lay_tracks(const WindowSource& source) {
  std::vector<int> starts;
  for (const WindowSource::Row row : source.rows) {
    const Terms terms(source, row);
    for (int start = terms.first; start < terms.last; ++start) starts.push_back(start);
  }
  std::ranges::sort(starts);
  starts.erase(std::unique(starts.begin(), starts.end()), starts.end());
  for (const Run run : runs_in(starts)) {
    tracks_.push_back(
        {starts[run.first], run.length, run.first + static_cast<int>(tracks_.size()), false});
  }
  for (const WindowSource::Row row : source.rows) {
    const Terms terms(source, row);
    if (terms.last > terms.first + 1) track_of(terms.first).summed = true;
  }
}

bool Windows::place_rows(const WindowSource& source, const double* scale) {
  for (const WindowSource::Row row : source.rows) {
    const Terms terms(source, row);
    const double size = *scale++;
    if (terms.first == terms.last) {
      rows_.push_back({0, 0, 0});
      continue;
    }
    const Track& track = track_of(terms.first);
    const int summands = terms.last - track.start;
    const auto cancels = [&](double increment) {
      return summands * std::abs(increment) > kMaxCancellation * size;
    };
    if (track.summed &&
        std::ranges::any_of(std::span(&signal_[track.start], times_.back() + summands), cancels))
      return false;
    rows_.push_back({track.slot + summands,
                     track.slot + (track.summed ? terms.first - track.start : 0),
                     (row.plus < row.minus ? -1 : 1) / size});
  }
  return true;
}

std::optional<Windows> Windows::if_worthwhile(const WindowSource& source, const double* scale) {
  Windows windows;
  windows.times_ = source.times;
  windows.time_runs_ = runs_in(source.times);
  if (source.times.size() < kMinMeanRun * windows.time_runs_.size()) return std::nullopt;
  const std::size_t length = source.signal.size();
  windows.signal_ = source.signal;
  windows.signal_.resize(2 * length + kCorrelationOverrun);
  for (std::size_t t = 0; t + 1 < length; ++t)
    windows.signal_[length + t] = source.signal[t + 1] - source.signal[t];
  windows.lay_tracks(source);
  if (windows.tracks_.empty() || !windows.place_rows(source, scale)) return std::nullopt;
  return windows;
}

void Windows::combine(double* slots, double* z) const {
  for (const Track& track : tracks_) {
    double sum = 0;
    for (int k = 1; track.summed && k <= track.length; ++k)
      slots[track.slot + k] = sum += slots[track.slot + k];
  }
  for (const Row& row : rows_) *z++ = row.factor * (slots[row.plus] - slots[row.minus]);
}

void Windows::distribute(const double* y, double* slots) const {
  std::fill_n(slots, scratch_size(), 0.0);
  for (const Row& row : rows_) {
    const double value = row.factor * *y++;
    slots[row.plus] += value;
    slots[row.minus] -= value;
  }
  for (const Track& track : tracks_) {
    double sum = 0;
    for (int k = track.length; track.summed && k > 0; --k)
      slots[track.slot + k] = sum += slots[track.slot + k];
  }
}

void Windows::multiply(const double* g, double* z, double* scratch) const {
  std::fill_n(scratch, scratch_size(), 0.0);
  for (const Run run : time_runs_) {
    for (const Track& track : tracks_) {
      dense_routines().add_correlation(&signal_[track.start + times_[run.first]], g + run.first,
                                       run.length, track.length, scratch + track.slot + 1);
    }
  }
  combine(scratch, z);
}

void Windows::multiply_transposed(const double* y, double* result, double* scratch) const {
  distribute(y, scratch);
  std::fill_n(result, times_.size(), 0.0);
  for (const Run run : time_runs_) {
    for (const Track& track : tracks_) {
      dense_routines().add_correlation(&signal_[track.start + times_[run.first]],
                                       scratch + track.slot + 1, track.length, run.length,
                                       result + run.first);
    }
  }
}

void Windows::multiply(std::span<const int> times, const double* g, double* z,
                       double* scratch) const {
  std::fill_n(scratch, scratch_size(), 0.0);
  for (const Track& track : tracks_) {
    dense_routines().add_vectors(&signal_[track.start], times.data(),
                                 static_cast<int>(times.size()), g, track.length,
                                 scratch + track.slot + 1);
  }
  combine(scratch, z);
}

void Windows::multiply_transposed(std::span<const int> times, const double* y, double* result,
                                  double* scratch) const {
  distribute(y, scratch);
  std::fill_n(result, times.size(), 0.0);
  for (const Track& track : tracks_) {
    dense_routines().add_vector_dots(&signal_[track.start], times.data(),
                                     static_cast<int>(times.size()), scratch + track.slot + 1,
                                     track.length, result);
  }
}

}  // namespace deepcgs::detail
