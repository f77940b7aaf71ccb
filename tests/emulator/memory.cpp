// Device memory is one region of the address space, which the host cannot access between device
// calls.

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <map>

#include "tests/emulator/device.hpp"

namespace emulator {
namespace {

constexpr std::size_t kAlignment = 256;

struct Region {
  char* base = static_cast<char*>(
      mmap(nullptr, kDeviceBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  std::size_t page = sysconf(_SC_PAGESIZE);
  std::map<const char*, std::size_t> allocations;
  std::size_t used = 0;

  bool holds(const void* memory) const { return memory >= base && memory < base + kDeviceBytes; }
  void protect(int access) const {
    if (allocations.empty()) return;
    const auto& [last, size] = *allocations.rbegin();
    mprotect(base, (last + size - base) + kAlignment, access);
  }
};

Region& region() {
  static Region instance;
  return instance;
}

bool is_mapped(std::uintptr_t address) {
  unsigned char resident = 0;
  // NOLINTNEXTLINE(performance-no-int-to-ptr): the word is being tested for being a pointer
  return mincore(reinterpret_cast<void*>(address - address % region().page), 1, &resident) == 0;
}

}  // namespace

const char* device_base() { return region().base; }

void require_device(const void* memory, std::size_t bytes, const char* what) {
  const std::lock_guard lock(device_mutex());
  const char* first = static_cast<const char*>(memory);
  if (!region().holds(memory)) throw ContractViolation(std::string(what) + " is a host pointer");
  auto owner = region().allocations.upper_bound(first);
  if (owner == region().allocations.begin() ||
      (--owner, first + bytes > owner->first + owner->second)) {
    throw ContractViolation(std::string(what) + " runs outside its allocation");
  }
}

void require_host(const void* memory, const char* what) {
  if (memory == nullptr || region().holds(memory))
    throw ContractViolation(std::string(what) + " is not a host pointer");
}

void check_argument(const void* bytes, std::size_t size) {
  for (std::size_t at = 0; at + sizeof(void*) <= size; at += sizeof(void*)) {
    const void* word = nullptr;
    std::memcpy(static_cast<void*>(&word), static_cast<const char*>(bytes) + at, sizeof(word));
    const auto address = reinterpret_cast<std::uintptr_t>(word);
    // A word below the range of addresses is taken as a pair of small integers, and a word above it
    // as a double.
    if (address >> 44 == 0 || address >> 48 != 0 || region().holds(word)) continue;
    require(!is_mapped(address), "a kernel argument holds a host pointer");
  }
}

DeviceCall::DeviceCall(cudaStream_t stream, long& counter) : lock_(device_mutex()) {
  require_stream(stream);
  ++counter;
  region().protect(PROT_READ | PROT_WRITE);
}

DeviceCall::~DeviceCall() { region().protect(PROT_NONE); }

}  // namespace emulator

using emulator::region;

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
  const std::lock_guard lock(emulator::device_mutex());
  *total = emulator::faults().memory;
  *free = *total - region().used;
  return cudaSuccess;
}

cudaError_t cudaMalloc(void** memory, std::size_t bytes) {
  using emulator::kAlignment;
  const std::lock_guard lock(emulator::device_mutex());
  if (bytes > emulator::faults().largest_allocation ||
      region().used + bytes > emulator::faults().memory)
    return cudaErrorMemoryAllocation;
  const auto footprint = [](std::size_t size) { return (size / kAlignment + 2) * kAlignment; };
  char* place = region().base + kAlignment;
  for (const auto& [start, size] : region().allocations) {
    if (place + footprint(bytes) <= start) break;
    place += start - place + footprint(size);
  }
  region().allocations[place] = bytes;
  region().used += bytes;
  emulator::counters().most_bytes = std::max(emulator::counters().most_bytes, region().used);
  region().protect(PROT_READ | PROT_WRITE);
  ASAN_UNPOISON_MEMORY_REGION(place, footprint(bytes) - kAlignment);
  std::memset(place, 0xFF, footprint(bytes) - kAlignment);
  ASAN_POISON_MEMORY_REGION(place - kAlignment, kAlignment);
  ASAN_POISON_MEMORY_REGION(place + bytes, footprint(bytes) - bytes);
  region().protect(PROT_NONE);
  ++emulator::counters().allocations;
  ++emulator::live_objects();
  *memory = place;
  return cudaSuccess;
}

cudaError_t cudaFree(void* memory) {
  const std::lock_guard lock(emulator::device_mutex());
  const auto found = region().allocations.find(static_cast<char*>(memory));
  emulator::require(found != region().allocations.end(),
                    "cudaFree of memory that is not allocated");
  ASAN_POISON_MEMORY_REGION(memory, found->second);
  region().used -= found->second;
  region().allocations.erase(found);
  --emulator::live_objects();
  return cudaSuccess;
}
