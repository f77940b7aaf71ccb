#pragma once

#include <memory>

#include "kernels/base/thread_pool.hpp"
#include "kernels/dense/cpu/dense.hpp"
#include "kernels/solver/splitting/engine.hpp"

namespace deepcgs::detail {

/// Converts a column-major V to the layout of PackedProjector.
std::vector<float> pack_projector(std::span<const float> v, int rows, int length, int panel_height);

std::unique_ptr<SplittingEngine> make_cpu_splitting(ThreadPool& pool, const Shape& shape, int jobs);

}  // namespace deepcgs::detail
