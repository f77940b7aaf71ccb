#pragma once

// The widest vector of the instruction set being compiled for.
//
// Code that includes this header must call no inline function from outside its own anonymous
// namespace. The linker keeps only one copy of such a function, and might keep a copy with
// instructions that an older processor lacks.

#ifdef __AVX2__
// GCC 12 warns falsely about the undefined lanes that its own intrinsics start from.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

#if defined(__AVX512F__)
inline constexpr int kLanes = 8;
#elif defined(__AVX2__)
inline constexpr int kLanes = 4;
#else
inline constexpr int kLanes = 2;
#endif

using Lanes = double __attribute__((vector_size(8 * kLanes)));
using LooseLanes = double __attribute__((vector_size(8 * kLanes), aligned(8), may_alias));

inline Lanes load(const double* from) { return *reinterpret_cast<const LooseLanes*>(from); }

inline void store(double* to, Lanes value) { *reinterpret_cast<LooseLanes*>(to) = value; }

// load_first() and store_first() touch only `count` entries, from 0 to kLanes, and load the other
// lanes as zero. totals() puts the sum of each of kLanes vectors in its own lane.
#if defined(__AVX512F__)
inline __mmask8 first_lanes(int count) { return (1U << count) - 1; }

inline Lanes load_first(const double* from, int count) {
  return _mm512_maskz_loadu_pd(first_lanes(count), from);
}

inline void store_first(double* to, Lanes value, int count) {
  _mm512_mask_storeu_pd(to, first_lanes(count), value);
}

inline double total(Lanes value) { return _mm512_reduce_add_pd(value); }

[[gnu::always_inline]] inline Lanes totals(const Lanes* v) {
  const auto pairs = [](Lanes a, Lanes b) -> Lanes {
    return _mm512_unpacklo_pd(a, b) + _mm512_unpackhi_pd(a, b);
  };
  const auto halves = [](Lanes a, Lanes b) -> Lanes {
    return _mm512_shuffle_f64x2(a, b, 0x88) + _mm512_shuffle_f64x2(a, b, 0xdd);
  };
  return halves(halves(pairs(v[0], v[1]), pairs(v[2], v[3])),
                halves(pairs(v[4], v[5]), pairs(v[6], v[7])));
}

[[gnu::always_inline]] inline void transpose(Lanes* v) {
  Lanes pairs[8];
#pragma GCC unroll 4
  for (int k = 0; k < 8; k += 2) {
    pairs[k] = _mm512_unpacklo_pd(v[k], v[k + 1]);
    pairs[k + 1] = _mm512_unpackhi_pd(v[k], v[k + 1]);
  }
#pragma GCC unroll 2
  for (int k = 0; k < 2; ++k) {
    const Lanes front_even = _mm512_shuffle_f64x2(pairs[k], pairs[k + 2], 0x88);
    const Lanes front_odd = _mm512_shuffle_f64x2(pairs[k], pairs[k + 2], 0xdd);
    const Lanes back_even = _mm512_shuffle_f64x2(pairs[k + 4], pairs[k + 6], 0x88);
    const Lanes back_odd = _mm512_shuffle_f64x2(pairs[k + 4], pairs[k + 6], 0xdd);
    v[k] = _mm512_shuffle_f64x2(front_even, back_even, 0x88);
    v[k + 2] = _mm512_shuffle_f64x2(front_odd, back_odd, 0x88);
    v[k + 4] = _mm512_shuffle_f64x2(front_even, back_even, 0xdd);
    v[k + 6] = _mm512_shuffle_f64x2(front_odd, back_odd, 0xdd);
  }
}

/// Returns a mask with a bit set for each lane that is below the limit or is NaN.
inline unsigned lanes_below(Lanes value, Lanes limit) {
  return _mm512_cmp_pd_mask(value, limit, _CMP_NGE_UQ);
}
#elif defined(__AVX2__)
inline __m256i first_lanes(int count) {
  return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}

inline Lanes load_first(const double* from, int count) {
  return _mm256_maskload_pd(from, first_lanes(count));
}

inline void store_first(double* to, Lanes value, int count) {
  _mm256_maskstore_pd(to, first_lanes(count), value);
}

inline double total(Lanes value) { return (value[0] + value[2]) + (value[1] + value[3]); }

[[gnu::always_inline]] inline Lanes totals(const Lanes* v) {
  const Lanes front = _mm256_hadd_pd(v[0], v[1]);
  const Lanes back = _mm256_hadd_pd(v[2], v[3]);
  return _mm256_permute2f128_pd(front, back, 0x20) + _mm256_permute2f128_pd(front, back, 0x31);
}

[[gnu::always_inline]] inline void transpose(Lanes* v) {
  const Lanes pairs[] = {_mm256_unpacklo_pd(v[0], v[1]), _mm256_unpackhi_pd(v[0], v[1]),
                         _mm256_unpacklo_pd(v[2], v[3]), _mm256_unpackhi_pd(v[2], v[3])};
  for (int k = 0; k < 2; ++k) {
    v[k] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x20);
    v[k + 2] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x31);
  }
}

inline unsigned lanes_below(Lanes value, Lanes limit) {
  return _mm256_movemask_pd(_mm256_cmp_pd(value, limit, _CMP_NGE_UQ));
}
#else
inline Lanes load_first(const double* from, int count) {
  return Lanes{count > 0 ? from[0] : 0, count > 1 ? from[1] : 0};
}

inline void store_first(double* to, Lanes value, int count) {
  for (int k = 0; k < count; ++k) to[k] = value[k];
}

inline double total(Lanes value) { return value[0] + value[1]; }

inline Lanes totals(const Lanes* v) { return Lanes{total(v[0]), total(v[1])}; }

inline void transpose(Lanes* v) {
  const Lanes first{v[0][0], v[1][0]};
  v[1] = Lanes{v[0][1], v[1][1]};
  v[0] = first;
}

inline unsigned lanes_below(Lanes value, Lanes limit) {
  return (value[0] >= limit[0] ? 0U : 1U) | (value[1] >= limit[1] ? 0U : 2U);
}
#endif

/// Adds at most `count` lanes.
inline void add_first(double* to, Lanes value, int count) {
  if (count >= kLanes) return store(to, load(to) + value);
  if (count > 0) store_first(to, load_first(to, count) + value, count);
}

inline int at_most(int value, int limit) { return value < limit ? value : limit; }

}  // namespace
}  // namespace deepcgs::detail
