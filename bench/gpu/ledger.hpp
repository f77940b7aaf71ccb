#pragma once

// All that the emulated GPU is asked to do, call by call and block by block.

#include <cstdint>
#include <string>
#include <vector>

#include "tests/emulator/observer.hpp"

namespace deepcgs::bench {

struct BlockWork {
  double barriers = 0;
  /// The accesses of the busiest thread between each two barriers, which no other thread can
  /// shorten.
  double chain = 0;
  double shared_chain = 0;
  /// A warp's access takes one for each 128-byte line that it touches.
  double transactions = 0;
  double flops = 0;  ///< In double precision.
  double single_flops = 0;
  /// What it fetched or wrote that was not in its share of the cache: its own instance's data, and
  /// data that other instances use too.
  double own_bytes = 0;
  double common_bytes = 0;
};

struct Entry {
  emulator::Call call;
  std::string activity;  ///< The innermost NVTX range.
  std::vector<BlockWork> blocks;
};

/// Records from its construction to its end. There can be only one at a time.
class Ledger final : public emulator::Observer {
 public:
  Ledger();
  Ledger(const Ledger&) = delete;
  Ledger& operator=(const Ledger&) = delete;
  ~Ledger() override;

  const std::vector<Entry>& entries() const { return entries_; }
  /// Called before every load and store of the CUDA sources.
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
    std::uint32_t time = 0;  ///< The sectors that its block had fetched by then.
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
