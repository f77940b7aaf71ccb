#include "src/control/labels.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>

#include "src/options/table.hpp"

namespace deepcgs::detail {
namespace {

bool says_nothing(const std::vector<std::string>& names, const char* stem) {
  return names == numbered(stem, names.size()) || std::ranges::count(names, "") > 0;
}

bool agree(const std::string& a, const std::string& b) {
  return a == b || (!plain_name(a).empty() && plain_name(a) == plain_name(b));
}

bool contradict(const std::vector<std::string>& own, const std::vector<std::string>& plants,
                const char* stem) {
  return !says_nothing(own, stem) && !says_nothing(plants, stem) &&
         !std::ranges::equal(own, plants, agree);
}

}  // namespace

void validate(const Labels& labels, const Record& record) {
  for (const auto& [label, names, count] :
       {std::tuple{"input_names", &labels.input_names, record.u.cols()},
        {"output_names", &labels.output_names, record.y.cols()},
        {"signal_names", &labels.signal_names, record.signals.cols()}}) {
    if (!names->empty() && std::ssize(*names) != count)
      throw OptionError(label, fmt::format("has {} names, but the data have {} such channels",
                                           names->size(), count));
    for (const std::string& name : *names) {
      if (name.empty() || std::ranges::count(*names, name) > 1)
        throw OptionError(label, "must not hold an empty or a repeated name");
    }
  }
  if (!(labels.sample_time >= 0 && is_finite(labels.sample_time)))
    throw OptionError("sample_time", "must be finite and at least 0");
}

std::string plain_name(const std::string& logged) {
  std::string name;
  for (const char c : logged) {
    if (std::isalnum(static_cast<unsigned char>(c)) != 0)
      name += c;
    else if (!name.empty() && name.back() != '_')
      name += '_';
  }
  if (name.ends_with('_')) name.pop_back();
  return name;
}

std::optional<LabelMismatch> label_mismatch(const Labels& labels, const Plant& plant,
                                            double sample_time) {
  const auto of_names = [](const char* channels, const auto& own, const auto& plants) {
    return fmt::format("the controller's {} are {}, but the plant's are {}", channels,
                       fmt::join(own, ", "), fmt::join(plants, ", "));
  };
  if (contradict(labels.input_names, plant.input_names, "u"))
    return LabelMismatch{"input_names", of_names("inputs", labels.input_names, plant.input_names)};
  if (contradict(labels.output_names, plant.output_names, "y"))
    return LabelMismatch{"output_names",
                         of_names("outputs", labels.output_names, plant.output_names)};
  if (labels.sample_time > 0 &&
      std::abs(labels.sample_time - sample_time) > kSampleTimeFraction * sample_time) {
    return LabelMismatch{
        "sample_time",
        fmt::format("the controller's sample time is {:g} s, but the plant's is {:g} s",
                    labels.sample_time, sample_time)};
  }
  return std::nullopt;
}

std::string signal_mismatch(const Labels& labels, const Schedule& schedule, const Plant& plant) {
  const std::vector<std::string>& own = labels.signal_names;
  const std::vector<std::string>& plants = plant.signal_names;
  if (says_nothing(own, "s") || says_nothing(plants, "s")) return "";
  for (const Signal signal : schedule.signals) {
    const int k = signal.index;
    if (!signal.external || k >= std::ssize(own) || k >= std::ssize(plants) ||
        agree(own[k], plants[k]))
      continue;
    return fmt::format(
        "the controller is scheduled on column {} (from 0) of the signals, which it calls {}, but "
        "the plant reads that column as {}; give both their signals in the same order",
        k, own[k], plants[k]);
  }
  return "";
}

}  // namespace deepcgs::detail
