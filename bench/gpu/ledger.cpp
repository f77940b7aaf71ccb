#include "bench/gpu/ledger.hpp"

#include <cuda_runtime.h>

#include <algorithm>

// The linker's symbols for the start and the end of the zero-initialised static variables. The
// emulator keeps a block's shared memory among those variables.
extern "C" char __bss_start[], _end[];  // NOLINT(readability-identifier-naming)

namespace deepcgs::bench {
namespace {

constexpr std::size_t kWarp = 32;
constexpr std::size_t kLineBytes = 128;
constexpr std::size_t kSectorBytes = 32;
/// The number of sectors in a block's share of the caches. A sector is fetched again if the block
/// has fetched this many others since it last touched that sector.
constexpr std::uint32_t kCachedSectors = (128 << 10) / kSectorBytes;

/// The ledger that receives the memory accesses. It is null unless a block is running.
Ledger* tracing = nullptr;

}  // namespace

Ledger::Ledger() { emulator::observer() = this; }

Ledger::~Ledger() { emulator::observer() = tracing = nullptr; }

void Ledger::mark(const char* range) {
  if (range != nullptr) return ranges_.push_back(range);
  if (!ranges_.empty()) ranges_.pop_back();
}

void Ledger::note(const emulator::Call& call) {
  entries_.push_back({call, ranges_.empty() ? "other" : ranges_.back(), {}});
  if (call.kind == emulator::Call::kKernel) threads_.resize(call.n);
}

void Ledger::begin_block() {
  block_ = &entries_.back().blocks.emplace_back();
  ++blocks_;
  fetched_ = 0;
  doubles_loaded_ = 0;

  tracing = this;
}

void Ledger::access(const void* address, std::size_t bytes, bool write) {
  static const auto base = reinterpret_cast<std::uintptr_t>(emulator::device_base());
  const std::size_t offset = reinterpret_cast<std::uintptr_t>(address) - base;
  Thread& thread = threads_[threadIdx.x];
  if (offset >= emulator::kDeviceBytes) {
    if (address >= __bss_start && address < _end) ++thread.shared_accesses;
    return;
  }
  if (!write) doubles_loaded_ += static_cast<long>(bytes / sizeof(double));
  // The widest load or store has 16 bytes.
  for (std::size_t at = offset; at < offset + bytes; at += 16) {
    thread.lines.push_back(at / kLineBytes);
    touch(at / kSectorBytes, write);
  }
}

void Ledger::touch(std::size_t index, bool write) {
  if (index >= sectors_.size()) sectors_.resize(index + index / 4 + 1);
  Sector& sector = sectors_[index];
  const auto launch = static_cast<std::uint32_t>(entries_.size());
  if (sector.launch != launch) sector = {launch, blockIdx.x};
  sector.common = sector.common || sector.instance != blockIdx.x;
  const bool cached = sector.block == blocks_ && fetched_ - sector.time < kCachedSectors;
  if (!cached || (write && !sector.written))
    (sector.common ? block_->common_bytes : block_->own_bytes) += kSectorBytes;
  sector.written = write || (cached && sector.written);
  sector.block = blocks_;
  sector.time = fetched_ += cached ? 0 : 1;
}

// The k-th accesses of all the threads in a warp are counted as one instruction.
void Ledger::meet() {
  std::size_t chain = 0;
  long shared_chain = 0;
  for (std::size_t first = 0; first < threads_.size(); first += kWarp) {
    const std::vector<std::uint32_t>* before = nullptr;
    long shared = 0;
    for (std::size_t index = first; index < std::min(first + kWarp, threads_.size()); ++index) {
      const std::vector<std::uint32_t>& lines = threads_[index].lines;
      long distinct = std::ssize(lines);
      for (std::size_t k = 0; before != nullptr && k < std::min(lines.size(), before->size()); ++k)
        distinct -= lines[k] == (*before)[k] ? 1 : 0;
      block_->transactions += static_cast<double>(distinct);
      before = &lines;
      chain = std::max(chain, lines.size());
      shared = std::max(shared, threads_[index].shared_accesses);
    }
    block_->transactions += static_cast<double>(shared);
    shared_chain = std::max(shared_chain, shared);
  }
  for (Thread& thread : threads_) {
    thread.lines.clear();
    thread.shared_accesses = 0;
  }
  block_->barriers += 1;
  block_->chain += static_cast<double>(chain);
  block_->shared_chain += static_cast<double>(shared_chain);
}

// Arithmetic cannot be traced. A kernel is therefore charged the flops that it declares, plus one
// multiply-add in double precision for each 8 bytes that it loads. The splitting's loads of V are
// charged two multiply-adds in single precision instead.
void Ledger::end_block() {
  tracing = nullptr;
  const double flops = 2 * static_cast<double>(doubles_loaded_);
  if (entries_.back().activity == "last jobs") {
    block_->single_flops += 2 * flops;
  } else {
    block_->flops += flops;
  }
}

void Ledger::add_flops(int flops, bool single) {
  (single ? block_->single_flops : block_->flops) += flops;
}

// The hooks that ThreadSanitizer's instrumentation calls. The emulator runs on one thread, so the
// hooks for atomic operations need not be atomic.
// NOLINTBEGIN(readability-identifier-naming,bugprone-macro-parentheses)
extern "C" {
#define DEEPCGS_TRACE(kind, size, write)                           \
  void __tsan_##kind##size(void* address) {                        \
    if (tracing != nullptr) tracing->access(address, size, write); \
  }
#define DEEPCGS_TRACE_SIZE(size)   \
  DEEPCGS_TRACE(read, size, false) \
  DEEPCGS_TRACE(write, size, true)
DEEPCGS_TRACE_SIZE(1)
DEEPCGS_TRACE_SIZE(2)
DEEPCGS_TRACE_SIZE(4)
DEEPCGS_TRACE_SIZE(8)
DEEPCGS_TRACE_SIZE(16)
void __tsan_read_range(void* address, std::size_t bytes) {
  if (tracing != nullptr) tracing->access(address, bytes, false);
}
void __tsan_write_range(void* address, std::size_t bytes) {
  if (tracing != nullptr) tracing->access(address, bytes, true);
}
void __tsan_init() {}
void __tsan_vptr_update(void** /*pointer*/, void* /*value*/) {}
char __tsan_atomic8_load(const char* value, int /*order*/) { return *value; }
long __tsan_atomic64_load(const long* value, int /*order*/) { return *value; }
int __tsan_atomic32_fetch_add(int* value, int amount, int /*order*/) {
  return (*value += amount) - amount;
}
long __tsan_atomic64_fetch_add(long* value, long amount, int /*order*/) {
  return (*value += amount) - amount;
}
}
// NOLINTEND(readability-identifier-naming,bugprone-macro-parentheses)

}  // namespace deepcgs::bench
