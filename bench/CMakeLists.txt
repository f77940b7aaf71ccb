# The benchmarks compare their rates with those of OpenBLAS. The library does not use it.
find_library(OPENBLAS_LIBRARY openblas REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(deepcgs_bench ${sources})
deepcgs_configure(deepcgs_bench)
deepcgs_compile_quickly(deepcgs_bench)
target_compile_definitions(deepcgs_bench PRIVATE DEEPCGS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(deepcgs_bench PRIVATE deepcgs_diagnostics deepcgs fmt::fmt ${OPENBLAS_LIBRARY})
