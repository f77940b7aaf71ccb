#pragma once

// What the emulator tells a program that counts its work.

#include <cstddef>

namespace emulator {

/// A library call, a copy or a wait, with its sizes as BLAS names them.
struct Call {
  enum Kind { kGemm, kCholesky, kThrust, kCopy, kWait, kKernel };
  Kind kind;
  long m = 0;  ///< Bytes, for a copy or a Thrust call.
  long n = 0;
  long k = 0;
  long batch = 0;  ///< Zero for a call that is not batched.
  bool single = false;
  bool accumulates = false;
};

class Observer {
 public:
  virtual ~Observer() = default;
  /// A kernel's blocks follow its call; m is their number, and n that of their threads.
  virtual void note(const Call& call) = 0;
  virtual void begin_block() = 0;
  /// Every thread has reached a barrier, or its end.
  virtual void meet() = 0;
  virtual void end_block() = 0;
  /// What one thread of the block has declared.
  virtual void add_flops(int flops, bool single) = 0;
  /// Null closes the innermost NVTX range.
  virtual void mark(const char* range) = 0;
};

/// Null unless a program has set it.
Observer*& observer();

inline void report(const Call& call) {
  if (observer() != nullptr) observer()->note(call);
}

/// All device memory lies in the kDeviceBytes from here.
const char* device_base();
inline constexpr std::size_t kDeviceBytes = std::size_t{8} << 30;

}  // namespace emulator
