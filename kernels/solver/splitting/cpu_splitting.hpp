#pragma once

#include <memory>

#include "kernels/base/thread_pool.hpp"
#include "kernels/dense/cpu/dense.hpp"
#include "kernels/solver/splitting/engine.hpp"

namespace deepcgs::detail {

/// V, given by columns, as PackedProjector holds it.
std::vector<float> pack_projector(std::span<const float> v, int rows, int length, int panel_height);

std::unique_ptr<SplittingEngine> make_cpu_splitting(ThreadPool& pool, const Shape& shape, int jobs);

}  // namespace deepcgs::detail
