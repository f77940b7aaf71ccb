#pragma once

// Counter-based random numbers: each is a function of its address alone, on either back end.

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
};

struct Random {
  std::uint64_t seed = 0;
  std::uint32_t draw = 0;  ///< The number of a Monte Carlo run, or of an experiment.

  /// In (0, 1).
  DEEPCGS_HD double uniform(Stream stream, int sample, int channel) const {
    const philox4x32_ctr_t words = bits(stream, sample, channel);
    return unit(words.v[0], words.v[1]);
  }

  DEEPCGS_HD double normal(Stream stream, int sample, int channel) const {
    const philox4x32_ctr_t words = bits(stream, sample, channel);
    return sqrt(-2 * log(unit(words.v[0], words.v[1]))) *
           cos(6.283185307179586 * unit(words.v[2], words.v[3]));
  }

 private:
  DEEPCGS_HD philox4x32_ctr_t bits(Stream stream, int sample, int channel) const {
    const philox4x32_ctr_t counter = {{static_cast<std::uint32_t>(sample),
                                       static_cast<std::uint32_t>(channel),
                                       static_cast<std::uint32_t>(stream), draw}};
    const philox4x32_key_t key = {
        {static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32)}};
    return philox4x32_R(10, counter, key);
  }

  DEEPCGS_HD static double unit(std::uint32_t high, std::uint32_t low) {
    return (static_cast<double>((std::uint64_t{high} << 20) | (low >> 12)) + 0.5) * 0x1p-52;
  }
};

}  // namespace deepcgs::detail
