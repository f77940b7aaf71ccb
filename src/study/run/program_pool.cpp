#include "src/study/run/program_pool.hpp"

#include <unistd.h>

#include <algorithm>

namespace deepcgs::detail {

namespace {

/// The programs may take one part in this many of the back end's memory, and of the host's, which
/// holds them too. The loops and the solver need the rest.
constexpr std::size_t kPartsOfMemory = 4;
/// The splitting metrics or the condensed problems of one tuning take up to this many times the
/// memory of its program.
constexpr std::size_t kCopiesForTuning = 2;

std::size_t host_bytes() {
  static const auto bytes =
      static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  return bytes;
}

}  // namespace

ProgramPool::ProgramPool(const Backend& backend)
    : room_(std::min(backend.available_bytes(), host_bytes()) / kPartsOfMemory) {}

std::optional<int> ProgramPool::admit(const std::shared_ptr<const Program>& program,
                                      const Setup& setup) {
  const auto known = banks_.find(program.get());
  const bool fresh = known == banks_.end();
  const int bank = fresh ? static_cast<int>(parts_.size()) : known->second;
  if (bank == last_bank_ && setup.tuning == last_tuning_) return bank;
  const bool tuned = program->condenses() || setup.options.solver.accuracy == Accuracy::fast;
  const std::size_t bytes = program->bytes() * ((fresh ? 1 : 0) + (tuned ? kCopiesForTuning : 0));
  if (!parts_.empty() && bytes > 0 &&
      (used_ + bytes > room_ || (fresh && !parts_.front()->joins(*program))))
    return std::nullopt;
  if (fresh) {
    banks_[program.get()] = bank;
    parts_.push_back(program);
  }
  used_ += bytes;
  last_bank_ = bank;
  last_tuning_ = setup.tuning;
  return bank;
}

}  // namespace deepcgs::detail
