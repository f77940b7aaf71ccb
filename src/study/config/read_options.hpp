#pragma once

// Reads rows of the option table from a section of a study.

#include "src/options/table.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

struct OptionReader {
  const Section& section;
  const Names& inputs;
  const Names& outputs;
  Names signals{};
  /// The region to read, out of `regions`. The options of a tuning may differ by region.
  int region = 0;
  int regions = 1;

  /// Each option must hold its default, which is written into the document if the key is absent.
  void read(const Options& options) const;
};

/// Returns the names of the options that a study file may set.
Names keys_of(const Options& options);

/// Throws the error again, with the place and the dotted key of the option in this section.
[[noreturn]] void blame_key(const Section& section, const OptionError& error);

Values as_values(const std::vector<double>& list);

}  // namespace deepcgs::detail
