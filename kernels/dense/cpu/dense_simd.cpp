// This file is compiled once for each instruction set, which DEEPCGS_SIMD names.

#include "kernels/dense/cpu/simd_factor.hpp"
#include "kernels/dense/cpu/simd_gaps.hpp"
#include "kernels/dense/cpu/simd_products.hpp"
#include "kernels/dense/cpu/simd_projection.hpp"
#include "kernels/dense/cpu/simd_reflections.hpp"
#include "kernels/dense/cpu/simd_transform.hpp"

namespace deepcgs::detail {

extern const DenseRoutines DEEPCGS_SIMD;
const DenseRoutines DEEPCGS_SIMD = {
    .name = DEEPCGS_SIMD_NAME,
    .multiply = multiply,
    .multiply_transposed = multiply_transposed,
    .add_vectors = add_vectors,
    .add_vector_dots = add_vector_dots,
    .add_correlation = add_correlation,
    .transform_windows = transform_windows,
    .multiply_spectra = multiply_spectra,
    .transform_back = transform_back,
    .add_to_panel = add_to_panel,
    .add_outer_products = add_outer_products,
    .cholesky = cholesky,
    .fold_in_outer_products = fold_in_outer_products,
    .cholesky_solve = cholesky_solve,
    .solve_panels = solve_panels,
    .dot = dot,
    .add_scaled = add_scaled,
    .rotate = rotate,
    .list_closing_gaps = list_closing_gaps,
    .move_gaps = move_gaps,
    .panel_height = kPanelHeight,
    .project = project,
    .advance_columns = advance_columns,
};

}  // namespace deepcgs::detail
