#pragma once

// The files that `deepcgs design` writes beside the controller.

#include "src/design/design.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// The names of a log's channels, turned into distinct TOML keys that need no quotes.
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

  /// The sample time for a study, which is one second if the log's is unknown.
  double step() const { return sample_time > 0 ? sample_time : 1; }
};

inline constexpr const char* kDesignedData = "log.csv";

/// Returns the records as CSV text, with a row of NaN between one record and the next.
std::string data_file_of(const DesignedLog& designed);
/// The design's trial on the fitted models, as a Monte Carlo study that reads kDesignedData.
Value study_of(const DesignedLog& designed);
std::string report_of(const DesignedLog& designed, const Value& study);

}  // namespace deepcgs::detail
