#include "src/study/run/program_cache.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "src/study/config/given_run.hpp"

namespace deepcgs::detail {
namespace {

/// The cache keeps at most this many banks, and as many programs. A sweep returns to a program
/// either soon or never, so a small cache is enough.
constexpr std::size_t kMaxEntries = 64;
constexpr std::size_t kMaxBytes = std::size_t{1} << 30;
constexpr std::size_t kMaxWarnings = 50;

}  // namespace

void Warnings::add(const std::string& warning) {
  const std::lock_guard lock(mutex_);
  if (seen_.size() >= kMaxWarnings || !seen_.insert(warning).second) return;
  fresh_.push_back(warning);
  if (seen_.size() == kMaxWarnings) fresh_.emplace_back("further warnings are not shown");
}

std::vector<std::string> Warnings::take() {
  const std::lock_guard lock(mutex_);
  return std::exchange(fresh_, {});
}

std::string draw_key(const Setup& setup, Random seed) {
  if (!setup.monte_carlo.redraws_data()) return "";
  return fmt::format("#{} {} {}", seed.seed, seed.draw,
                     text_of({seed.moves, static_cast<std::size_t>(seed.move_count)}));
}

template <class T, class Build>
std::shared_ptr<const T> ProgramCache::fetch(std::list<Entry<T>>& entries, const std::string& key,
                                             const Build& build) {
  std::unique_lock lock(mutex_);
  const auto locate = [&] { return std::ranges::find(entries, key, &Entry<T>::key); };
  if (const auto found = locate(); found != entries.end()) {
    entries.splice(entries.begin(), entries, found);
    const auto value = found->value;
    lock.unlock();
    return value.get();
  }
  std::packaged_task<std::shared_ptr<const T>()> task(build);
  const auto value = task.get_future().share();
  entries.push_front({key, value});
  if (entries.size() > kMaxEntries) entries.pop_back();
  lock.unlock();
  task();
  std::shared_ptr<const T> built = value.get();
  lock.lock();
  if (const auto found = locate(); found != entries.end()) found->bytes = built->bytes();
  std::size_t total = 0;
  entries.remove_if([&](const Entry<T>& entry) {
    return (total += entry.bytes) > kMaxBytes && entry.key != key;
  });
  return built;
}

std::shared_ptr<const Bank> ProgramCache::bank(const Setup& setup, Random seed) {
  return fetch(
      banks_, setup.bank_key + draw_key(setup, seed), [&]() -> std::shared_ptr<const Bank> {
        std::vector<std::string> warnings;
        const std::vector<Record> records = setup.records(seed, warnings);
        for (const std::string& warning : warnings) warnings_->add(warning);
        const char* source = setup.data.saved           ? "controller.file"
                             : setup.data.files.empty() ? "data.samples"
                                                        : "data.files";
        std::shared_ptr<Bank> bank;
        try {
          bank = std::make_shared<Bank>(records, setup.options, setup.schedule);
        } catch (const InputError& error) {
          throw InputError(fmt::format("{}: {}", source, error.what()));
        }
        for (const std::string& weakness : bank->weaknesses) {
          if (!setup.data.allow_weak_excitation) {
            throw InputError(
                fmt::format("{}: {}. To run regardless, set data.allow_weak_excitation = true",
                            source, weakness));
          }
          warnings_->add(weakness);
        }
        for (const std::string& doubt : bank->doubts) warnings_->add(doubt);
        return bank;
      });
}

std::shared_ptr<const Program> ProgramCache::program(const Setup& setup, Random seed) {
  return fetch(programs_, setup.program_key + draw_key(setup, seed),
               [&]() -> std::shared_ptr<const Program> {
                 const RequiredRows required(setup.dimensions(), setup.tuning);
                 return make_program(bank(setup, seed), setup.options, required);
               });
}

}  // namespace deepcgs::detail
