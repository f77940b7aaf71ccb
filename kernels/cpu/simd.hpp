#pragma once

// The widest vector of the instruction set being compiled for.
//
// Code that includes this header must call no inline function from outside its own anonymous
// namespace: the linker keeps one copy of those, and could pick this one on an older processor.

#include "kernels/cpu/dense.hpp"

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

inline double total(Lanes value) {
#if defined(__AVX512F__)
  return ((value[0] + value[4]) + (value[2] + value[6])) +
         ((value[1] + value[5]) + (value[3] + value[7]));
#elif defined(__AVX2__)
  return (value[0] + value[2]) + (value[1] + value[3]);
#else
  return value[0] + value[1];
#endif
}

inline int at_most(int value, int limit) { return value < limit ? value : limit; }

}  // namespace
}  // namespace deepcgs::detail
