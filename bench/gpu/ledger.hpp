#pragma once

// A record of all the work that the emulated GPU is given, for each call and each block.

#include <cstdint>
#include <string>
#include <vector>

#include "tests/emulator/observer.hpp"

namespace deepcgs::bench {

struct BlockWork {
  double barriers = 0;
  /// The number of accesses to device memory by the busiest thread between two barriers, summed
  /// over the barriers. This is the block's critical path. `shared_chain` is the same for shared
  /// memory.
  double chain = 0;
  double shared_chain = 0;
  /// The number of memory transactions. A warp's access takes one for each 128-byte line that it
  /// touches.
  double transactions = 0;
  double flops = 0;  ///< The flops in double precision.
  double single_flops = 0;
  /// The bytes that the block fetched or wrote outside its share of the cache. `own_bytes` counts
  /// the data of its own instance, and `common_bytes` the data that other instances use too.
  double own_bytes = 0;
  double common_bytes = 0;
};

struct Entry {
  emulator::Call call;
  std::string activity;  ///< The innermost NVTX range.
  std::vector<BlockWork> blocks;
};

/// Records the emulator's work for as long as it exists. Only one ledger may exist at a time.
class Ledger final : public emulator::Observer {
 public:
  Ledger();
  Ledger(const Ledger&) = delete;
  Ledger& operator=(const Ledger&) = delete;
  ~Ledger() override;

  const std::vector<Entry>& entries() const { return entries_; }
  /// Records one memory access. It is called before every load and store in the CUDA sources.
  void access(const void* address, std::size_t bytes, bool write);

  void note(const emulator::Call& call) override;
  void begin_block() override;
  void meet() override;
  void end_block() override;
  void add_flops(int flops, bool single) override;
  void mark(const char* range) override;

 private:
  struct Thread {
    std::vector<std::uint32_t> lines;
    long shared_accesses = 0;
  };
  struct Sector {
    std::uint32_t launch = 0;
    std::uint32_t instance = 0;
    std::uint32_t block = 0;
    /// The number of sectors that the block had fetched when it last touched this one.
    std::uint32_t time = 0;
    bool common = false;
    bool written = false;
  };
  void touch(std::size_t sector, bool write);

  std::vector<Entry> entries_;
  std::vector<const char*> ranges_;
  std::vector<Thread> threads_;
  std::vector<Sector> sectors_;
  BlockWork* block_ = nullptr;
  std::uint32_t blocks_ = 0;
  std::uint32_t fetched_ = 0;
  long doubles_loaded_ = 0;
};

}  // namespace deepcgs::bench
