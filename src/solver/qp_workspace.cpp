#include "src/solver/qp_workspace.hpp"

#include <sys/mman.h>

#include <cstdint>
#include <cstring>

#include "kernels/base/aligned_array.hpp"

namespace deepcgs::detail {
namespace {

class HugePageMemory final : public Memory {
 public:
  std::size_t available_bytes() const override { return std::size_t{4} << 30; }

  void* allocate(std::size_t bytes) override {
    return std::memset(allocate_uninitialised(bytes), 0, bytes);
  }
  /// The aligned operator new is several times slower than the plain one, and fragments the heap.
  /// So the block is aligned here, and the byte before it stores the offset.
  void* allocate_uninitialised(std::size_t bytes) override {
    constexpr auto kLine = static_cast<std::size_t>(kCacheLine);
    auto* block = static_cast<unsigned char*>(::operator new(bytes + kLine));
    const auto address = reinterpret_cast<std::uintptr_t>(block);
    // madvise() is only a hint, so its failure is ignored.
    if (bytes >= 2 * kHugePage) {
      const std::size_t skipped = kHugePage - address % kHugePage;
      madvise(block + skipped, (bytes - skipped) / kHugePage * kHugePage, MADV_HUGEPAGE);
    }
    const std::size_t offset = kLine - address % kLine;
    block[offset - 1] = static_cast<unsigned char>(offset);
    return block + offset;
  }
  void release(void* memory) noexcept override {
    auto* aligned = static_cast<unsigned char*>(memory);
    ::operator delete(aligned - aligned[-1]);
  }
  void upload(void* to, const void* from, std::size_t bytes) override {
    std::memcpy(to, from, bytes);
  }
  void download(void* to, const void* from, std::size_t bytes) override { upload(to, from, bytes); }

 private:
  static constexpr std::size_t kHugePage = 2 << 20;
};

}  // namespace

Memory& huge_page_memory() {
  // The allocator is never destroyed, since a user's static solver may release its buffers during
  // exit.
  static auto* const memory = new HugePageMemory;
  return *memory;
}

int QpWorkspace::threads_for(int count, double seconds_each) {
  const int present = pool_ ? pool_->size() : 1;
  const double useful = count * std::min(2 * seconds_each / kThreadSeconds, 1.0);
  if (useful < present + 1) return present;
  const auto wanted = static_cast<int>(std::min<double>(useful, resolve_threads(settings.threads)));
  if (wanted <= present) return present;
  pool_ = std::make_unique<ThreadPool>(wanted);
  return wanted;
}

}  // namespace deepcgs::detail
