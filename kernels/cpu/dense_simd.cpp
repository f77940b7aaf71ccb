// Compiled once for each instruction set, which DEEPCGS_SIMD names.

#include "kernels/cpu/simd_factor.hpp"
#include "kernels/cpu/simd_products.hpp"

namespace deepcgs::detail {

extern const DenseKernels DEEPCGS_SIMD;
const DenseKernels DEEPCGS_SIMD = {
    DEEPCGS_SIMD_NAME,  multiply, multiply_transposed,    correlate,      add_window_products,
    add_outer_products, cholesky, fold_in_outer_products, cholesky_solve, dot,
    add_scaled,         rotate};

}  // namespace deepcgs::detail
