#pragma once

// The interface through which the emulator reports its work to a program that counts it.

#include <cstddef>

namespace emulator {

/// A library call, a copy or a wait, with its sizes as BLAS names them.
struct Call {
  enum Kind { kGemm, kCholesky, kThrust, kCopy, kWait, kKernel };
  Kind kind;
  long m = 0;  ///< For a copy or a Thrust call, this is the number of bytes.
  long n = 0;
  long k = 0;
  long batch = 0;  ///< Zero for a call that is not batched.
  bool single = false;
  bool accumulates = false;
};

class Observer {
 public:
  virtual ~Observer() = default;
  /// Reports a call. For a kernel, m is the number of blocks and n the number of threads in each,
  /// and the blocks are reported next.
  virtual void note(const Call& call) = 0;
  virtual void begin_block() = 0;
  /// Reports that every thread of the block has reached a barrier or has finished.
  virtual void meet() = 0;
  virtual void end_block() = 0;
  /// Reports the flops that one thread of the block has declared.
  virtual void add_flops(int flops, bool single) = 0;
  /// Opens an NVTX range. A null pointer closes the innermost range instead.
  virtual void mark(const char* range) = 0;
};

/// Returns the current observer, which is null unless a program has set one.
Observer*& observer();

inline void report(const Call& call) {
  if (observer() != nullptr) observer()->note(call);
}

/// Returns the start of the kDeviceBytes of address space that hold all device memory.
const char* device_base();
inline constexpr std::size_t kDeviceBytes = std::size_t{8} << 30;

}  // namespace emulator
