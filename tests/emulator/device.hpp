#pragma once

// Declarations that the emulator's source files share.

#include <mutex>
#include <string>

#include "tests/emulator/emulator.hpp"
#include "tests/emulator/observer.hpp"

namespace emulator {

inline void require(bool holds, const char* rule) {
  if (!holds) throw ContractViolation(rule);
}

std::recursive_mutex& device_mutex();

/// Requires that the bytes lie within one live allocation on the device.
void require_device(const void* memory, std::size_t bytes, const char* what);
void require_host(const void* memory, const char* what);
void require_stream(cudaStream_t stream);

/// Makes device memory accessible for as long as this object exists.
class DeviceCall {
 public:
  DeviceCall(cudaStream_t stream, long& counter);
  DeviceCall(const DeviceCall&) = delete;
  DeviceCall& operator=(const DeviceCall&) = delete;
  ~DeviceCall();

 private:
  std::lock_guard<std::recursive_mutex> lock_;
};

}  // namespace emulator
