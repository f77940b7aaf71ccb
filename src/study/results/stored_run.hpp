#pragma once

// Reads a loop back from a folder of `deepcgs verify`, where the run number alone does not define
// it.

#include "src/study/config/given_run.hpp"

namespace deepcgs::detail {

/// Throws InputError if the summary lacks the run, or lacks a value that the setup draws.
GivenRun read_given_run(const std::filesystem::path& folder, const Setup& setup, std::int64_t run);

}  // namespace deepcgs::detail
