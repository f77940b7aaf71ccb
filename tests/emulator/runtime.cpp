// Devices, streams and copies.

#include <nvtx3/nvToolsExt.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <set>
#include <vector>

#include "tests/emulator/device.hpp"

struct CUstream_st {  // NOLINT(readability-identifier-naming)
  std::vector<std::pair<void*, std::vector<char>>> arrivals;
  std::vector<std::pair<const void*, std::vector<char>>> departures;
};

namespace emulator {
namespace {

std::set<cudaStream_t>& streams() {
  static std::set<cudaStream_t> all;
  return all;
}

template <class T>
T& single() {
  static T instance{};
  return instance;
}

std::map<const char*, std::size_t>& pinned() {
  return single<std::map<const char*, std::size_t>>();
}

bool is_pinned(const char* first, std::size_t bytes) {
  return std::ranges::any_of(pinned(), [&](const auto& block) {
    return first >= block.first && first + bytes <= block.first + block.second;
  });
}

void count_wait() {
  ++counters().synchronisations;
  report({Call::kWait});
}

thread_local bool device_selected = false;

}  // namespace

Faults& faults() { return single<Faults>(); }
Counters& counters() { return single<Counters>(); }
Observer*& observer() { return single<Observer*>(); }

void note_flops(int flops, bool in_single) {
  if (observer() != nullptr) observer()->add_flops(flops, in_single);
}
long& live_objects() { return single<long>(); }
std::recursive_mutex& device_mutex() { return single<std::recursive_mutex>(); }

void require_stream(cudaStream_t stream) {
  require(device_selected, "this thread has not selected its device");
  require(streams().contains(stream),
          "work is queued on the default stream, or on a destroyed one");
}

cudaError_t image_status() {
  return faults().no_kernel_image ? cudaErrorNoKernelImageForDevice : cudaSuccess;
}

}  // namespace emulator

using emulator::counters;
using emulator::faults;

cudaError_t cudaGetDeviceCount(int* count) {
  if (faults().driver_status == cudaSuccess) *count = faults().devices;
  return faults().driver_status;
}

cudaError_t cudaDriverGetVersion(int* version) {
  *version = faults().driver_version;
  return cudaSuccess;
}

cudaError_t cudaRuntimeGetVersion(int* version) { return cudaDriverGetVersion(version); }

cudaError_t cudaSetDevice(int device) {
  const std::lock_guard lock(emulator::device_mutex());
  emulator::require(device >= 0 && device < faults().devices, "there is no such device");
  counters().device = device;
  emulator::device_selected = true;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
  *properties = {"Emulated GPU",
                 {{static_cast<char>(emulator::first_uuid + device)}},
                 faults().memory,
                 faults().architecture / 10,
                 faults().architecture % 10,
                 faults().multiprocessors};
  return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr which, int /*device*/) {
  *value = which == cudaDevAttrClockRate ? 1'410'000 : 1'215'000;
  return cudaSuccess;
}

cudaError_t cudaMallocHost(void** memory, std::size_t bytes) {
  const std::lock_guard lock(emulator::device_mutex());
  char* first = new char[bytes];
  emulator::pinned()[first] = bytes;
  *memory = first;
  ++emulator::live_objects();
  return cudaSuccess;
}

cudaError_t cudaFreeHost(void* memory) {
  const std::lock_guard lock(emulator::device_mutex());
  emulator::live_objects() -=
      static_cast<long>(emulator::pinned().erase(static_cast<char*>(memory)));
  delete[] static_cast<char*>(memory);
  return cudaSuccess;
}

cudaError_t cudaGetLastError() { return faults().driver_status; }

const char* cudaGetErrorString(cudaError_t error) {
  return error == cudaErrorMemoryAllocation ? "out of memory"
         : error == cudaErrorIllegalAddress ? "an illegal address"
                                            : "an emulated error";
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned /*flags*/) {
  const std::lock_guard lock(emulator::device_mutex());
  emulator::streams().insert(*stream = new CUstream_st);
  ++emulator::live_objects();
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const std::lock_guard lock(emulator::device_mutex());
  emulator::live_objects() -= static_cast<long>(emulator::streams().erase(stream));
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const std::lock_guard lock(emulator::device_mutex());
  emulator::require(emulator::streams().contains(stream), "there is no such stream");
  for (const auto& [from, bytes] : std::exchange(stream->departures, {}))
    emulator::require(std::memcmp(from, bytes.data(), bytes.size()) == 0,
                      "the source of a copy changed while it was under way");
  for (const auto& [to, bytes] : stream->arrivals) std::memcpy(to, bytes.data(), bytes.size());
  stream->arrivals.clear();
  emulator::count_wait();
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* memory, int value, std::size_t bytes, cudaStream_t stream) {
  const emulator::DeviceCall call(stream, counters().copies);
  emulator::require_device(memory, bytes, "cudaMemsetAsync's target");
  std::memset(memory, value, bytes);
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const emulator::DeviceCall call(stream, counters().copies);
  if (kind == cudaMemcpyDeviceToDevice) {
    emulator::require_device(to, bytes, "a copy's target");
    emulator::require_device(from, bytes, "a copy's source");
    std::memcpy(to, from, bytes);
    return cudaSuccess;
  }
  const bool up = kind == cudaMemcpyHostToDevice;
  emulator::require_device(up ? to : from, bytes, "the device's side of a copy");
  emulator::require_host(up ? from : to, "the host's side of a copy");
  emulator::report({emulator::Call::kCopy, static_cast<long>(bytes)});
  const char* first = static_cast<const char*>(from);
  if (up) {
    std::memcpy(to, from, bytes);
    if (emulator::is_pinned(first, bytes))
      stream->departures.emplace_back(from, std::vector<char>(first, first + bytes));
    else
      emulator::count_wait();
  } else {
    stream->arrivals.emplace_back(to, std::vector<char>(first, first + bytes));
    counters().bytes_to_host += bytes;
  }
  return cudaSuccess;
}

int nvtxRangePushA(const char* name) {
  const std::lock_guard lock(emulator::device_mutex());
  ++counters().nvtx_ranges;
  if (emulator::observer() != nullptr) emulator::observer()->mark(name);
  return static_cast<int>(++emulator::live_objects());
}

int nvtxRangePop() {
  const std::lock_guard lock(emulator::device_mutex());
  if (emulator::observer() != nullptr) emulator::observer()->mark(nullptr);
  return static_cast<int>(--emulator::live_objects());
}
