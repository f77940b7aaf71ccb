#pragma once

#include <Eigen/Core>

// Matrices are allocated on one side of the API and freed on the other, and Eigen's allocator
// otherwise depends on the -march flags.
static_assert(
    EIGEN_MAX_ALIGN_BYTES == 64,
    "link to the CMake target deepcgs::deepcgs, or compile with -DEIGEN_MAX_ALIGN_BYTES=64");
