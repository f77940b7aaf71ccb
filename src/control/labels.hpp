#pragma once

#include "deepcgs/controller.hpp"
#include "deepcgs/plant.hpp"

namespace deepcgs::detail {

/// A logger's clock may be off by this much.
inline constexpr double kSampleTimeFraction = 0.02;

/// Throws OptionError unless they fit such records.
void validate(const Labels& labels, const Record& record);

/// Its letters and digits, with an underscore for each gap between them.
std::string plain_name(const std::string& logged);

struct LabelMismatch {
  const char* label;  ///< The member of Labels.
  std::string problem;
};
/// The first label that the plant contradicts. Names that are only numbered, such as u1 and u2,
/// contradict nothing.
std::optional<LabelMismatch> label_mismatch(const Labels& labels, const Plant& plant,
                                            double sample_time);

/// Empty, unless the schedule reads a column of signals that the plant has under another name.
std::string signal_mismatch(const Labels& labels, const Schedule& schedule, const Plant& plant);

}  // namespace deepcgs::detail
