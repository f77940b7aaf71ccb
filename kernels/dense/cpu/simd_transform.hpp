#pragma once

// Fourier transforms of eight complex sequences side by side, with one in each lane.
//
// The first transform decimates in frequency and leaves its output in digit-reversed order. The
// second transform is the transpose of the first and takes its input in that order, so nothing is
// ever permuted. Both use e^(−iωt).

#include "kernels/dense/cpu/simd.hpp"

namespace deepcgs::detail {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

struct Complex {
  Lanes re;
  Lanes im;

  static Complex at(const double* point) { return {load(point), load(point + 8)}; }
  void write(double* point) const {
    store(point, re);
    store(point + 8, im);
  }
  Complex operator+(const Complex& other) const { return {re + other.re, im + other.im}; }
  Complex operator-(const Complex& other) const { return {re - other.re, im - other.im}; }
  Complex times(const double* factor) const {
    return {re * factor[0] - im * factor[1], re * factor[1] + im * factor[0]};
  }
};

/// Four points a quarter of a transform apart.
struct Quartet {
  Complex x[4];

  [[gnu::always_inline]] static Quartet at(const double* point, Offset gap) {
    return {{Complex::at(point), Complex::at(point + gap), Complex::at(point + 2 * gap),
             Complex::at(point + 3 * gap)}};
  }
  [[gnu::always_inline]] void write(double* point, Offset gap) const {
#pragma GCC unroll 4
    for (int k = 0; k < 4; ++k) x[k].write(point + k * gap);
  }
  /// Returns the four-point transform, assuming that the points from kFilled on are zero.
  template <int kFilled = 4>
  [[gnu::always_inline]] Quartet transformed() const {
    const Complex even_sum = kFilled > 2 ? x[0] + x[2] : x[0];
    const Complex even = kFilled > 2 ? x[0] - x[2] : x[0];
    const Complex odd_sum = kFilled > 3 ? x[1] + x[3] : x[1];
    const Complex odd = kFilled > 3 ? x[1] - x[3] : x[1];
    return {{even_sum + odd_sum,
             {even.re + odd.im, even.im - odd.re},
             even_sum - odd_sum,
             {even.re - odd.im, even.im + odd.re}}};
  }
  [[gnu::always_inline]] Quartet turned(const double* roots, Offset power) const {
    return {{x[0], x[1].times(roots + 2 * power), x[2].times(roots + 4 * power),
             x[3].times(roots + 6 * power)}};
  }
};

/// The last two passes, in registers: one of radix 4, and one of radix kSize / 4.
template <bool kTransposed, int kSize>
void transform_shortest(double* x, const double* roots, Offset step) {
  constexpr int kQuarter = kSize / 4;
  for (double* lanes = x; lanes < x + 8; lanes += kLanes) {
    Quartet columns[kQuarter];
    const auto turn = [&](const Quartet& in, int j) __attribute__((always_inline)) {
      return j == 0 ? in : in.turned(roots, j * step);
    };
#pragma GCC unroll 4
    for (int j = 0; j < kQuarter; ++j) {
      if (!kTransposed)
        columns[j] = turn(Quartet::at(lanes + j * kPoint, kQuarter * kPoint).transformed(), j);
    }
#pragma GCC unroll 4
    for (int k = 0; k < 4; ++k) {
      double* points = lanes + k * kQuarter * kPoint;
      Quartet row{};
#pragma GCC unroll 4
      for (int j = 0; j < kQuarter; ++j)
        row.x[j] = kTransposed ? Complex::at(points + j * kPoint) : columns[j].x[k];
      row = kQuarter == 4 ? row.transformed() : Quartet{{row.x[0] + row.x[1], row.x[0] - row.x[1]}};
#pragma GCC unroll 4
      for (int j = 0; j < kQuarter; ++j) {
        if (kTransposed)
          columns[j].x[k] = row.x[j];
        else
          row.x[j].write(points + j * kPoint);
      }
    }
#pragma GCC unroll 4
    for (int j = 0; j < kQuarter; ++j) {
      if (kTransposed)
        turn(columns[j], j).transformed().write(lanes + j * kPoint, kQuarter * kPoint);
    }
  }
}

/// One radix-4 pass over `size` points, whose root of unity is roots[step].
template <bool kTransposed>
[[gnu::always_inline]] inline void transform_pass(double* x, int size, const double* roots,
                                                  Offset step) {
  const Offset gap = size / 4 * kPoint;
  for (int lane = 0; lane < 8; lane += kLanes)
    Quartet::at(x + lane, gap).transformed().write(x + lane, gap);
  for (int j = 1; j < size / 4; ++j) {
    for (double *lanes = x + j * kPoint, *end = lanes + 8; lanes < end; lanes += kLanes) {
      const Quartet in = Quartet::at(lanes, gap);
      (kTransposed ? in.turned(roots, j * step).transformed()
                   : in.transformed().turned(roots, j * step))
          .write(lanes, gap);
    }
  }
}

/// The recursion is depth first, so that all passes but the widest stay in the level-1 cache.
template <bool kTransposed>
void transform_in_place(double* x, int size, const double* roots, Offset step) {
  if (size == 16) return transform_shortest<kTransposed, 16>(x, roots, step);
  if (size == 8) return transform_shortest<kTransposed, 8>(x, roots, step);
  if (!kTransposed) transform_pass<false>(x, size, roots, step);
  for (int quarter = 0; quarter < 4; ++quarter)
    transform_in_place<kTransposed>(x + quarter * (size / 4) * kPoint, size / 4, roots, 4 * step);
  if (kTransposed) transform_pass<true>(x, size, roots, step);
}

/// The first pass, for the points in [first, last) of each quarter. At those points, only the first
/// kFilled quarters are non-zero.
template <int kFilled>
void weigh_and_transform(const WindowStrip* pair, const double* weights, int first, int last,
                         int quarter, const double* roots, double* spectrum) {
  const WindowStrip re = pair[0];
  const WindowStrip im = pair[1];
  for (int lane = 0; lane < 8; lane += kLanes) {
    const Lanes re_factors = load(re.factors + lane);
    const Lanes im_factors = load(im.factors + lane);
    for (int j = first; j < last; ++j) {
      Quartet in{};
#pragma GCC unroll 4
      for (int k = 0; k < kFilled; ++k) {
        const int t = j + k * quarter;
        in.x[k] = {weights[t] * re_factors * (load(re.signal + t + lane) - re.origin[t]),
                   weights[t] * im_factors * (load(im.signal + t + lane) - im.origin[t])};
      }
      in.transformed<kFilled>().turned(roots, j).write(spectrum + j * kPoint + lane,
                                                       quarter * kPoint);
    }
  }
}

inline void transform_windows(const WindowStrip* pair, const double* weights, int length, int size,
                              const double* roots, double* spectrum) {
  static constexpr decltype(&weigh_and_transform<1>) kPasses[] = {
      weigh_and_transform<1>, weigh_and_transform<1>, weigh_and_transform<2>,
      weigh_and_transform<3>, weigh_and_transform<4>};
  const int quarter = size / 4;
  const int whole = (length - 1) / quarter;
  const int rest = length - whole * quarter;
  kPasses[whole + 1](pair, weights, 0, rest, quarter, roots, spectrum);
  kPasses[whole](pair, weights, rest, quarter, quarter, roots, spectrum);
  for (int k = 0; k < 4; ++k)
    transform_in_place<false>(spectrum + k * quarter * kPoint, quarter, roots, 4);
}

inline void transform_back(double* spectrum, int size, const double* roots) {
  transform_in_place<true>(spectrum, size, roots, 1);
}

/// Multiplies several tracks at a time, since loading the spectra costs more than multiplying them.
template <int kTracks>
void multiply_tracks(const SpectralProducts& products, int first, bool add, double* all_sums) {
  constexpr int kWays = kTracks == 1 ? 4 : 2;
  const Offset size = products.size;
  const double* factors = products.factors + first * products.track_stride;
  for (Offset f = 0; f < size; f += kWays) {
    for (int lane = 0; lane < 8; lane += kLanes) {
      const auto place = [&](int k) {
        return all_sums + ((first + k / kWays) * size + f + k % kWays) * kPoint + lane;
      };
      Complex sums[kTracks * kWays];
#pragma GCC unroll 6
      for (int k = 0; k < kTracks * kWays; ++k) sums[k] = add ? Complex::at(place(k)) : Complex{};
      for (Offset point = f; point < products.blocks * size; point += size) {
#pragma GCC unroll 6
        for (int k = 0; k < kTracks * kWays; ++k) {
          const Complex x = Complex::at(products.spectra + (point + k % kWays) * kPoint + lane);
          const double* factor =
              factors + k / kWays * products.track_stride + 2 * (point + k % kWays);
          sums[k] = {sums[k].re + x.re * factor[0] - x.im * factor[1],
                     sums[k].im + x.re * factor[1] + x.im * factor[0]};
        }
      }
#pragma GCC unroll 6
      for (int k = 0; k < kTracks * kWays; ++k) sums[k].write(place(k));
    }
  }
}

inline void multiply_spectra(const SpectralProducts& shared, bool add, double* sums) {
  const SpectralProducts products = shared;
  int first = 0;
  for (; first + 3 <= products.tracks; first += 3) multiply_tracks<3>(products, first, add, sums);
  if (products.tracks - first == 2) multiply_tracks<2>(products, first, add, sums);
  if (products.tracks - first == 1) multiply_tracks<1>(products, first, add, sums);
}

}  // namespace
}  // namespace deepcgs::detail
