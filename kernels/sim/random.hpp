#pragma once

// Counter-based random numbers. Each depends only on its seed, draw, stream, sample and channel, on
// either back end.

#include <cstdint>

#ifdef __CUDACC__
#define R123_CUDA_DEVICE __host__ __device__
#endif
#define R123_USE_SSE 0
#define R123_USE_PHILOX_64BIT 0
#include <Random123/philox.h>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// The values are part of what a stored study means, and must not change.
enum class Stream : std::uint32_t {
  excitation = 0,
  record_noise = 1,
  sensor_noise = 2,
  process_noise = 3,
  parameter = 4,
  initial_state = 5,
  disturbance_offset = 6,
  disturbance_scale = 7,
  drawn_record_noise = 8,
  audit = 9,
  sensor = 10,
  actuator = 11,
  dropout = 12,
  scrambling = 13,
  verification = 14,
};

/// A partial redraw of the noise in a block of samples, which leaves its distribution as it is. A
/// normal number x becomes √(1 − share²) x + share · fresh, and a uniform one is replaced with the
/// probability share².
struct NoiseMove {
  std::uint32_t draw;  ///< The fresh numbers are those of this draw.
  int first;
  int last;
  double share;
};

struct Random {
  std::uint64_t seed = 0;
  std::uint32_t draw = 0;  ///< The number of a Monte Carlo run, or of an experiment.
  /// The moves apply in order. They must lie in the memory of the processor that draws the numbers,
  /// and outlive this object.
  const NoiseMove* moves = nullptr;
  int move_count = 0;

  /// Returns a uniform random number in (0, 1).
  DEEPCGS_HD double uniform(Stream stream, int sample, int channel) const {
    double value = 0;
    for_each_move(stream, sample, channel, [&](double share, double first, double second) {
      if (second < share * share) value = first;
    });
    return value;
  }

  DEEPCGS_HD double normal(Stream stream, int sample, int channel) const {
    double value = 0;
    for_each_move(stream, sample, channel, [&](double share, double first, double second) {
      const double fresh = sqrt(-2 * log(first)) * cos(6.283185307179586 * second);
      value = share < 1 ? sqrt(1 - share * share) * value + share * fresh : fresh;
    });
    return value;
  }

 private:
  /// Gives `use` the share and two uniform numbers of each move that covers the sample. The draw
  /// itself comes first, as a move with a share of 1.
  template <class Use>
  DEEPCGS_HD void for_each_move(Stream stream, int sample, int channel, const Use& use) const {
    for (int k = -1; k < move_count; ++k) {
      if (k >= 0 && (sample < moves[k].first || sample > moves[k].last)) continue;
      const philox4x32_ctr_t words = bits(k < 0 ? draw : moves[k].draw, stream, sample, channel);
      use(k < 0 ? 1 : moves[k].share, unit(words.v[0], words.v[1]), unit(words.v[2], words.v[3]));
    }
  }

  DEEPCGS_HD philox4x32_ctr_t bits(std::uint32_t number, Stream stream, int sample,
                                   int channel) const {
    const philox4x32_ctr_t counter = {{static_cast<std::uint32_t>(sample),
                                       static_cast<std::uint32_t>(channel),
                                       static_cast<std::uint32_t>(stream), number}};
    const philox4x32_key_t key = {
        {static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32)}};
    return philox4x32_R(10, counter, key);
  }

  DEEPCGS_HD static double unit(std::uint32_t high, std::uint32_t low) {
    return (static_cast<double>((std::uint64_t{high} << 20) | (low >> 12)) + 0.5) * 0x1p-52;
  }
};

}  // namespace deepcgs::detail
