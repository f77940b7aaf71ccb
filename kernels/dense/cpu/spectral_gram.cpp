#include "kernels/dense/cpu/spectral_gram.hpp"

#include <algorithm>
#include <bit>
#include <numbers>

namespace deepcgs::detail {
namespace {

constexpr int kShortestTransform = 32;
/// The number of doubles of weighted spectra held at a time. They fill a quarter of a typical
/// level-2 cache.
constexpr Offset kHeldSpectra = Offset{32} * 1024;

int blocks_held(int size) { return std::max(static_cast<int>(kHeldSpectra / (size * kPoint)), 1); }

}  // namespace

std::optional<SpectralGram> SpectralGram::if_quicker_than(double flops, const WindowSource& source,
                                                          const Windows& windows,
                                                          const DenseRoutines& routines) {
  SpectralGram gram(source, windows, routines);
  if (gram.cost() > flops) return std::nullopt;
  gram.prepare_transforms(windows);
  return gram;
}

SpectralGram::SpectralGram(const WindowSource& source, const Windows& windows,
                           const DenseRoutines& routines)
    : routines_(&routines), times_(windows.times()) {
  group_rows(source, windows);
  const int longest = tracks_.back().windows.length;
  size_ = std::max(static_cast<int>(std::bit_ceil(longest + 1U)), kShortestTransform);
  while (cost_for(2 * size_) < cost_for(size_)) size_ *= 2;
  cost_ = cost_for(size_);
}

void SpectralGram::prepare_transforms(const Windows& windows) {
  blocks_ = blocks_for(size_);
  signal_ = windows.signal();
  // The signal is padded with zeros, since blocks may read past its end. Strips that have no origin
  // subtract these zeros.
  signal_.resize(signal_.size() + times_.back() + size_ + 8);
  for (int k = 0; k < size_; ++k) {
    const long double angle = -2 * std::numbers::pi_v<long double> * k / size_;
    roots_.push_back(static_cast<double>(std::cos(angle)));
    roots_.push_back(static_cast<double>(std::sin(angle)));
  }
  transform_tracks();
}

// By symmetry, a row needs its products only with the rows after it. The short tracks come first,
// so that most rows are correlated with few tracks.
void SpectralGram::group_rows(const WindowSource& source, const Windows& windows) {
  const auto zeros = static_cast<int>(windows.signal().size());
  std::vector<Windows::Track> tracks = windows.tracks();
  std::ranges::stable_sort(tracks, {}, &Windows::Track::length);
  for (const Windows::Track& track : tracks) {
    const auto first = static_cast<int>(members_.size());
    for (int i = 0; i < std::ssize(source.rows); ++i) {
      const auto [plus, minus, factor] = windows.rows()[i];
      if (plus > track.slot && plus <= track.slot + track.length)
        members_.push_back({i, {plus - track.slot, minus - track.slot, factor}});
    }
    std::sort(members_.begin() + first, members_.end(), [&](const Member& a, const Member& b) {
      return std::pair(source.rows[a.row].plus, a.row) < std::pair(source.rows[b.row].plus, b.row);
    });
    tracks_.push_back({track, first, static_cast<int>(members_.size())});
    for (int m = first; m < tracks_.back().last; ++m) {
      const Member& member = members_[m];
      int start = track.start + member.slots.plus - 1;
      int origin = zeros;
      if (track.summed) {
        start = source.rows[member.row].plus;
        origin = source.rows[member.row].minus;
      }
      if (m == first || strips_.back().count == 8 || strips_.back().origin != origin ||
          strips_.back().start + strips_.back().count != start)
        strips_.push_back({m, 0, start, origin});
      strips_.back().factors[strips_.back().count++] =
          track.summed ? std::abs(member.slots.factor) : member.slots.factor;
    }
  }
  if (strips_.size() % 2 == 1) strips_.push_back({0, 0, zeros, zeros});
}

int SpectralGram::first_track_for(const Strip& strip) const {
  return static_cast<int>(std::ranges::upper_bound(tracks_, strip.first, {}, &Track::last) -
                          tracks_.begin());
}

std::vector<SpectralGram::Block> SpectralGram::blocks_for(int size) const {
  const int reach = size - tracks_.back().windows.length + 1;
  std::vector<Block> blocks;
  for (int first = 0; first < std::ssize(times_); first = blocks.back().last_column) {
    const auto last = std::ranges::lower_bound(times_, times_[first] + reach);
    blocks.push_back({first, static_cast<int>(last - times_.begin())});
  }
  return blocks;
}

double SpectralGram::cost_for(int size) const {
  // An operation on eight lanes counts as 24 flops, since it runs at two thirds of assembly's rate.
  const double transform = 3.5 * size * std::log2(size);
  const auto blocks = static_cast<double>(blocks_for(size).size());
  double operations = static_cast<double>(members_.size() * members_.size());
  for (std::size_t s = 0; s < strips_.size(); s += 2) {
    const auto tracks = static_cast<double>(std::ssize(tracks_) - first_track_for(strips_[s]));
    operations += (blocks + tracks) * transform + 5 * blocks * tracks * size;
  }
  return 24 * operations;
}

void SpectralGram::transform_tracks() {
  const double* zeros = &signal_[signal_.size() - size_ - 8];
  const double first_lane[8] = {1};
  std::vector<double> weights(size_);
  std::vector<double> spectrum(size_ * kPoint);
  for (const Track& track : tracks_) {
    for (const Block block : blocks_) {
      // Samples that no window reaches are left out: they may be another channel's, and larger.
      const int time = times_[block.first_column];
      const int reached = span_of(block) - 1 + track.windows.length;
      for (int t = 0; t < size_; ++t) weights[t] = t < reached ? 1.0 / size_ : 0;
      const WindowStrip pair[] = {{&signal_[track.windows.start + time], zeros, first_lane},
                                  {zeros, zeros, zeros}};
      routines_->transform_windows(pair, weights.data(), reached, size_, roots_.data(),
                                   spectrum.data());
      for (int f = 0; f < size_; ++f) {
        spectra_.push_back(spectrum[f * kPoint]);
        spectra_.push_back(-spectrum[f * kPoint + 8]);
      }
    }
  }
}

Offset SpectralGram::scratch_size() const {
  const Offset blocks = std::ssize(blocks_);
  const Offset held = blocks_held(size_);
  return size_ * (blocks + kPoint * (std::min(blocks, held) + std::ssize(tracks_)));
}

std::size_t SpectralGram::bytes() const {
  return sizeof(double) * (signal_.size() + roots_.size() + spectra_.size());
}

void SpectralGram::add_to(double* triangle, const double* root, double* scratch) const {
  const auto blocks = static_cast<int>(blocks_.size());
  const int held = std::min(blocks, blocks_held(size_));
  const Offset spectrum_size = size_ * kPoint;
  double* weights = scratch;
  double* weighted = weights + Offset{blocks} * size_;
  double* sums = weighted + held * spectrum_size;
  std::fill(weights, weighted, 0.0);
  for (int b = 0; b < blocks; ++b) {
    const auto [first, last] = blocks_[b];
    for (int j = first; j < last; ++j)
      weights[Offset{b} * size_ + times_[j] - times_[first]] = root[j] * root[j];
  }
  for (const Strip* pair = strips_.data(); pair < strips_.data() + strips_.size(); pair += 2) {
    const int first_track = first_track_for(*pair);
    const int tracks = static_cast<int>(tracks_.size()) - first_track;
    for (int first = 0; first < blocks; first += held) {
      const int count = std::min(held, blocks - first);
      for (int b = first; b < first + count; ++b) {
        const double* now = &signal_[times_[blocks_[b].first_column]];
        const WindowStrip windows[] = {
            {now + pair[0].start, now + pair[0].origin, pair[0].factors},
            {now + pair[1].start, now + pair[1].origin, pair[1].factors}};
        routines_->transform_windows(windows, weights + Offset{b} * size_, span_of(blocks_[b]),
                                     size_, roots_.data(), weighted + (b - first) * spectrum_size);
      }
      routines_->multiply_spectra(
          {weighted, &spectra_[2 * (Offset{first_track} * blocks + first) * size_],
           Offset{2} * blocks * size_, tracks, count, size_},
          first > 0, sums);
    }
    for (int t = 0; t < tracks; ++t) {
      const Track& track = tracks_[first_track + t];
      double* sum = sums + t * spectrum_size;
      routines_->transform_back(sum, size_, roots_.data());
      for (int k = 1; track.windows.summed && k < track.windows.length; ++k)
        routines_->add_scaled(1, sum + (k - 1) * kPoint, sum + k * kPoint, kPoint);
      scatter(pair[0], track, sum, {triangle, 0});
      if (pair[1].count > 0) scatter(pair[1], track, sum + 8, {triangle, 0});
    }
  }
}

void SpectralGram::scatter(const Strip& strip, const Track& track, const double* correlations,
                           const Triangle& triangle) const {
  static constexpr double kZeros[8] = {};
  const auto slot = [&](int k) { return k > 0 ? correlations + (k - 1) * kPoint : kZeros; };
  int rows[8] = {};
  for (int lane = 0; lane < strip.count; ++lane) rows[lane] = members_[strip.first + lane].row;
  const int last_row = *std::max_element(rows, rows + 8);
  for (int m = std::max(track.first, strip.first); m < track.last;) {
    const auto [row, slots] = members_[m];
    if (m < strip.first + strip.count || row < last_row) {
      const double* plus = slot(slots.plus);
      const double* minus = slot(slots.minus);
      for (int lane = 0, lanes = std::min(strip.count, m + 1 - strip.first); lane < lanes; ++lane) {
        triangle(std::max(rows[lane], row), std::min(rows[lane], row)) +=
            slots.factor * (plus[lane] - minus[lane]);
      }
      ++m;
      continue;
    }
    // Rows that lie below the whole strip are added one panel at a time.
    RowDifferences panel;
    for (int k = 0; k < 8; ++k) {
      panel.plus[k] = panel.minus[k] = kZeros;
      panel.factors[k] = 0;
    }
    const int end = std::min(track.last, m + 8 - row % 8);
    for (int next = row; m < end && members_[m].row == next; ++m, ++next) {
      panel.plus[next % 8] = slot(members_[m].slots.plus);
      panel.minus[next % 8] = slot(members_[m].slots.minus);
      panel.factors[next % 8] = members_[m].slots.factor;
    }
    routines_->add_to_panel(panel, rows, strip.count, &triangle(row - row % 8, 0));
  }
}

}  // namespace deepcgs::detail
