#pragma once

// The loops in a folder of `deepcgs verify`, which cannot be told from their numbers.

#include "src/study/config/given_run.hpp"

namespace deepcgs::detail {

/// Throws InputError if the summary lacks that run, or has other drawn values than the setup.
GivenRun read_given_run(const std::filesystem::path& folder, const Setup& setup, std::int64_t run);

}  // namespace deepcgs::detail
