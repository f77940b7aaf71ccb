#pragma once

// Finds the rows of a log that a sensor or a logger has spoilt, and leaves them out.

#include <string>
#include <vector>

#include "deepcgs/data.hpp"
#include "deepcgs/options.hpp"

namespace deepcgs::detail {

struct ScreenedLog {
  /// The stretches between the faulty rows, each with the labels of its record. The list may be
  /// empty.
  std::vector<Record> records;
  /// A sentence for each kind of fault in each channel, which names the rows.
  std::vector<std::string> findings;
};

/// The records must agree in their sizes, and may hold any values.
ScreenedLog screen_log(const std::vector<Record>& records, const ControllerOptions& options);

}  // namespace deepcgs::detail
