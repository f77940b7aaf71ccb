#pragma once

#include "deepcgs/controller.hpp"
#include "deepcgs/plant.hpp"

namespace deepcgs::detail {

/// Two sample times agree if they differ by at most this fraction, which allows for a logger's
/// clock error.
inline constexpr double kSampleTimeFraction = 0.02;

/// Throws OptionError unless the labels fit the channels of the record.
void validate(const Labels& labels, const Record& record);

/// Returns the letters and digits of a name, with an underscore for each gap between them.
std::string plain_name(const std::string& logged);

struct LabelMismatch {
  const char* label;  ///< The name of the member of Labels that does not match.
  std::string problem;
};
/// Returns the first label that the plant contradicts. Names that are only numbered, such as u1 and
/// u2, contradict nothing.
std::optional<LabelMismatch> label_mismatch(const Labels& labels, const Plant& plant,
                                            double sample_time);

/// Returns a message if the schedule reads a signal that the plant knows by another name, and
/// otherwise an empty string.
std::string signal_mismatch(const Labels& labels, const Schedule& schedule, const Plant& plant);

}  // namespace deepcgs::detail
