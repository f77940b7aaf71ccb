#pragma once

// The messages between ranks. A message holds its topic, followed by the fields that are listed
// here.

#include <cstdint>
#include <cstring>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

namespace deepcgs::detail {

/// The messages from rank 0 to the other ranks before the study starts.
enum PlacementTopic : std::int64_t {
  kUseCpu,       ///< The number of ranks on the receiver's GPU, or 0 if they were not asked.
  kUseGpu,       ///< The same field as kUseCpu.
  kNameYourGpu,  ///< The reply is the GPU's UUID alone, or an empty text.
};

/// The messages from the other ranks to rank 0 once the study has started.
enum Topic : std::int64_t {
  kHello,  ///< The study's text, and the name of the host.
  /// The largest number of runs wanted. The reply is 0 if the study is over. Otherwise it is 1, the
  /// number of given runs, each given run, and then the run numbers.
  kRequest,
  kGiveBack,  ///< The numbers of the runs.
  kResults,   ///< The members of each RunResult.
  kWarning,   ///< The text of the warning.
  kSignOff,
  kStillHere
};

struct Packer {
  std::string bytes;

  Packer& number(std::int64_t value) {
    bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
    return *this;
  }
  Packer& text(const std::string& value) {
    number(std::ssize(value)).bytes += value;
    return *this;
  }
  Packer& numbers(const std::vector<double>& values) {
    return text({reinterpret_cast<const char*>(values.data()), values.size() * sizeof(double)});
  }
  /// Packs run numbers as ranges, which keeps the message short. They must be the last field.
  Packer& runs(std::span<const std::int64_t> values) {
    for (std::size_t k = 0; k < values.size(); ++k) {
      number(values[k]);
      while (k + 1 < values.size() && values[k + 1] == values[k] + 1) ++k;
      number(values[k]);
    }
    return *this;
  }
};

struct Unpacker {
  std::string_view bytes;

  std::int64_t number() {
    std::int64_t value = 0;
    std::memcpy(&value, take(sizeof(value)).data(), sizeof(value));
    return value;
  }
  std::string text() { return std::string(take(number())); }
  std::vector<double> numbers() {
    const std::string_view all = take(number());
    std::vector<double> values(all.size() / sizeof(double));
    all.copy(reinterpret_cast<char*>(values.data()), values.size() * sizeof(double));
    return values;
  }
  std::vector<std::int64_t> runs() {
    std::vector<std::int64_t> values;
    while (!bytes.empty()) {
      const std::int64_t first = number();
      const std::int64_t last = number();
      for (std::int64_t run = first; run <= last; ++run) values.push_back(run);
    }
    return values;
  }
  std::string_view take(std::size_t size) {
    if (size > bytes.size())
      throw std::runtime_error(
          "a message between ranks was cut short; do they run the same release?");
    const std::string_view front = bytes.substr(0, size);
    bytes.remove_prefix(size);
    return front;
  }
};

}  // namespace deepcgs::detail
