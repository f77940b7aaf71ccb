find_package(GTest QUIET)
find_package(Boost QUIET COMPONENTS context)
if(NOT TARGET GTest::gmock OR NOT Boost_FOUND)
  message(STATUS "deepcgs: the tests are not built, because GoogleTest or Boost.Context is missing")
  return()
endif()
include(GoogleTest)

function(deepcgs_test_target target)
  deepcgs_configure(${target})
  target_compile_options(${target} PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-O0>)
  target_compile_definitions(${target} PRIVATE DEEPCGS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
  target_link_libraries(${target} PRIVATE Eigen3::Eigen fmt::fmt nlohmann_json::nlohmann_json GTest::gmock)
endfunction()

file(GLOB sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support OBJECT ${sources})
deepcgs_test_target(test_support)

file(GLOB sources CONFIGURE_DEPENDS host/*.cpp)
add_executable(deepcgs_tests ${sources})
deepcgs_test_target(deepcgs_tests)
target_link_libraries(deepcgs_tests PRIVATE test_support deepcgs_diagnostics deepcgs deepcgs::matio deepcgs::zip ZLIB::ZLIB hwy::hwy)
target_compile_definitions(deepcgs_tests PRIVATE DEEPCGS_COMMAND="$<TARGET_FILE:deepcgs_command>"
  DEEPCGS_MPIEXEC="$<$<BOOL:${MPI_CXX_FOUND}>:${MPIEXEC_EXECUTABLE}>")
add_dependencies(deepcgs_tests deepcgs_command)
gtest_discover_tests(deepcgs_tests NO_PRETTY_VALUES DISCOVERY_TIMEOUT 60)

# Every test in backend/ runs on the CPU, on the emulator, and in the GPU bundle. Only the plant in
# own_plant.cpp is compiled anew for each of them.
file(GLOB sources CONFIGURE_DEPENDS backend/*_test.cpp)
add_library(backend_suite OBJECT ${sources})
deepcgs_test_target(backend_suite)

add_executable(deepcgs_backend_tests backend/own_plant.$<IF:$<BOOL:${DEEPCGS_HAS_CUDA}>,cu,cpp>)
deepcgs_test_target(deepcgs_backend_tests)
# The static CUDA runtime lets the tests start on a machine that has none of NVIDIA's libraries.
set_target_properties(deepcgs_backend_tests PROPERTIES CUDA_STANDARD 20 CUDA_RUNTIME_LIBRARY Static UNITY_BUILD OFF
  LINKER_LANGUAGE CXX)
target_link_libraries(deepcgs_backend_tests PRIVATE backend_suite test_support deepcgs)
gtest_discover_tests(deepcgs_backend_tests DISCOVERY_TIMEOUT 60)
if(DEEPCGS_HAS_CUDA)
  # The tests of the CUDA back end fail without a GPU, so they are registered only if there is one.
  execute_process(COMMAND nvidia-smi -L OUTPUT_VARIABLE gpus ERROR_QUIET)
  if(gpus MATCHES "GPU 0")
    gtest_discover_tests(deepcgs_backend_tests TEST_PREFIX gpu. DISCOVERY_TIMEOUT 60
      PROPERTIES LABELS cuda ENVIRONMENT DEEPCGS_TEST_BACKEND=cuda)
  endif()
endif()

# In the GPU bundle the command and these tests share one copy of the library, which saves a tenth of its size.
if(DEEPCGS_HAS_CUDA)
  add_library(deepcgs_bundled SHARED EXCLUDE_FROM_ALL ${deepcgs_objects} $<TARGET_OBJECTS:deepcgs_loader>)
  target_link_libraries(deepcgs_bundled PUBLIC fmt::fmt PRIVATE ${deepcgs_links} ${CMAKE_DL_LIBS})
  target_link_options(deepcgs_bundled PRIVATE LINKER:-Bsymbolic-functions)
  add_executable(bundled_command EXCLUDE_FROM_ALL $<TARGET_OBJECTS:deepcgs_command>)
  target_link_libraries(bundled_command PRIVATE deepcgs_commands deepcgs_diagnostics deepcgs_bundled
    ${deepcgs_links} $<TARGET_NAME_IF_EXISTS:MPI::MPI_CXX>)
  add_executable(bundled_tests EXCLUDE_FROM_ALL $<TARGET_OBJECTS:deepcgs_backend_tests>)
  target_link_libraries(bundled_tests PRIVATE backend_suite test_support deepcgs_bundled GTest::gmock CUDA::cudart_static)
  set_target_properties(deepcgs_bundled bundled_command bundled_tests PROPERTIES LINKER_LANGUAGE CXX)
endif()

if(DEEPCGS_PYTHON)
  add_test(NAME Python COMMAND ${Python_EXECUTABLE} -m pytest -q -p no:cacheprovider ${PROJECT_SOURCE_DIR}/python/tests)
  set_tests_properties(Python PROPERTIES COST 100 ENVIRONMENT PYTHONPATH=${PROJECT_BINARY_DIR}/python)
endif()

if(DEEPCGS_SANITIZE MATCHES "thread")
  return()  # ThreadSanitizer does not follow the emulator's fibers.
endif()

# The library is built a second time, with its CUDA sources compiled for the host against the
# emulator.
file(GLOB sources CONFIGURE_DEPENDS emulator/*.cpp)
set_source_files_properties(${deepcgs_cuda_sources} PROPERTIES LANGUAGE CXX)
include(CheckCXXSourceRuns)
check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"fma\"); }" DEEPCGS_HOST_HAS_FMA)

# deepcgs_emulate(TARGET ROOT) builds the library for the emulator, from the kernels under ROOT.
# nvcc fuses multiply-adds, so this build does too if the host supports them.
function(deepcgs_emulate target root)
  list(TRANSFORM deepcgs_cuda_sources REPLACE "^${PROJECT_SOURCE_DIR}" "${root}" OUTPUT_VARIABLE kernels)
  set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX)
  add_library(${target} STATIC ${ARGN} ${sources} ${kernels} ${deepcgs_objects})
  deepcgs_configure(${target})
  target_include_directories(${target} BEFORE PRIVATE ${root} ${root}/include PUBLIC emulator/include)
  target_compile_definitions(${target} PUBLIC DEEPCGS_EMULATED_CUDA)
  target_compile_options(${target} PRIVATE -ffp-contract=fast $<$<BOOL:${DEEPCGS_HOST_HAS_FMA}>:-mfma>)
  target_link_libraries(${target} PUBLIC Eigen3::Eigen ${deepcgs_links} PRIVATE Boost::context)
endfunction()
deepcgs_emulate(deepcgs_emulated ${PROJECT_SOURCE_DIR})

file(GLOB cuda_tests CONFIGURE_DEPENDS cuda/*.cpp)
add_executable(deepcgs_emulated_tests ${cuda_tests} backend/own_plant.cpp)
deepcgs_test_target(deepcgs_emulated_tests)
target_link_libraries(deepcgs_emulated_tests PRIVATE backend_suite test_support deepcgs_diagnostics deepcgs_emulated)
# The examples are at the paper's size, which would take the emulator hours.
gtest_discover_tests(deepcgs_emulated_tests TEST_PREFIX emulated. TEST_FILTER -Example.* DISCOVERY_TIMEOUT 60
  PROPERTIES LABELS cuda ENVIRONMENT DEEPCGS_TEST_BACKEND=cuda)

# These targets run the GPU bundle's checks on a copy of the kernels that contains faults.
# scripts/plant_faults.py builds them.
if(DEEPCGS_FAULTY_SOURCES)
  deepcgs_emulate(deepcgs_faulty ${DEEPCGS_FAULTY_SOURCES} EXCLUDE_FROM_ALL)
  target_compile_options(deepcgs_faulty PRIVATE -w -include ${DEEPCGS_FAULTY_SOURCES}/switch.hpp)
  add_executable(faulty_tests EXCLUDE_FROM_ALL backend/own_plant.cpp)
  deepcgs_test_target(faulty_tests)
  target_link_libraries(faulty_tests PRIVATE backend_suite test_support deepcgs_faulty)
  add_executable(faulty_command EXCLUDE_FROM_ALL ../src/cli/main.cpp ../src/cli/mpi_job.cpp)
  deepcgs_configure(faulty_command)
  target_link_libraries(faulty_command PRIVATE deepcgs_commands deepcgs_diagnostics deepcgs_faulty)
endif()

# This program counts a GPU's work for `bench/run gpu_model`. The CUDA sources are compiled once
# more with ThreadSanitizer's instrumentation, which calls a hook before each load and store. The
# program defines those hooks itself.
add_library(deepcgs_traced OBJECT EXCLUDE_FROM_ALL ${deepcgs_cuda_sources})
deepcgs_configure(deepcgs_traced)
target_include_directories(deepcgs_traced BEFORE PRIVATE emulator/include)
target_compile_definitions(deepcgs_traced PRIVATE DEEPCGS_EMULATED_CUDA)
target_compile_options(deepcgs_traced PRIVATE -O2 -fno-tree-vectorize -fno-tree-loop-distribute-patterns
  -fsanitize=thread --param=tsan-instrument-func-entry-exit=0)
file(GLOB model_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/bench/gpu/*.cpp)
add_executable(gpu_model EXCLUDE_FROM_ALL $<TARGET_OBJECTS:deepcgs_traced> ${model_sources} ${sources} ${deepcgs_objects})
deepcgs_configure(gpu_model)
target_include_directories(gpu_model BEFORE PRIVATE emulator/include)
target_link_libraries(gpu_model PRIVATE deepcgs_diagnostics Eigen3::Eigen ${deepcgs_links} CLI11::CLI11 Boost::context)
