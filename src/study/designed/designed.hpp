#pragma once

// What `deepcgs design` writes beside the controller.

#include "src/design/design.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// The names of a log's channels, as keys that need no quotes and that differ from each other.
struct ChannelNames {
  Names inputs;
  Names outputs;
  Names signals;

  ChannelNames(const Names& logged_inputs, const Names& logged_outputs,
               const Names& logged_signals);

  const std::string& of(Signal signal) const {
    return (signal.external ? signals : signal.input ? inputs : outputs)[signal.index];
  }
};

struct DesignedLog {
  std::string source;  ///< The log's file.
  ChannelNames names;
  double sample_time;  ///< In seconds; 0 if it is not known.
  Design design;
  std::vector<std::string> warnings;

  /// What a study takes: a sample counts as one second if nothing says otherwise.
  double step() const { return sample_time > 0 ? sample_time : 1; }
};

inline constexpr const char* kDesignedData = "log.csv";

/// The records as a table, with a row of NaN between two.
std::string data_file_of(const DesignedLog& designed);
/// The design's trial on the fitted models, as a Monte Carlo study that reads kDesignedData.
Value study_of(const DesignedLog& designed);
std::string report_of(const DesignedLog& designed, const Value& study);

}  // namespace deepcgs::detail
