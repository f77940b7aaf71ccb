find_package(GTest QUIET)
find_package(Boost QUIET COMPONENTS context)
if(NOT TARGET GTest::gmock_main OR NOT Boost_FOUND)
  message(STATUS "deepcgs: no tests, for want of GoogleTest or Boost.Context")
  return()
endif()
include(GoogleTest)

function(deepcgs_test_target target)
  deepcgs_configure(${target})
  target_compile_options(${target} PRIVATE -O0)
  target_compile_definitions(${target} PRIVATE DEEPCGS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
  target_link_libraries(${target} PRIVATE Eigen3::Eigen fmt::fmt nlohmann_json::nlohmann_json GTest::gmock_main)
endfunction()

# The suite that runs on every back end.
file(GLOB sources CONFIGURE_DEPENDS support/*.cpp backend/*.cpp)
add_library(backend_suite OBJECT ${sources})
deepcgs_test_target(backend_suite)
set(on_every_backend "Qp.*:QpVerdict.*:Program.*:Loop.*:Baseline.*:Fast.*:Condensed.*:Framed.*:RealLoop.*:Gradient.*")

file(GLOB sources CONFIGURE_DEPENDS host/*.cpp)
add_executable(deepcgs_tests ${sources})
deepcgs_test_target(deepcgs_tests)
target_link_libraries(deepcgs_tests PRIVATE backend_suite deepcgs deepcgs::matio deepcgs::zip ZLIB::ZLIB)
target_compile_definitions(deepcgs_tests PRIVATE DEEPCGS_COMMAND="$<TARGET_FILE:deepcgs_command>"
  DEEPCGS_MPIEXEC="$<$<BOOL:${MPI_CXX_FOUND}>:${MPIEXEC_EXECUTABLE}>")
add_dependencies(deepcgs_tests deepcgs_command)
gtest_discover_tests(deepcgs_tests NO_PRETTY_VALUES DISCOVERY_TIMEOUT 60)
if(DEEPCGS_HAS_CUDA)
  gtest_discover_tests(deepcgs_tests TEST_PREFIX gpu. TEST_FILTER ${on_every_backend} DISCOVERY_TIMEOUT 60
    PROPERTIES LABELS cuda ENVIRONMENT DEEPCGS_TEST_BACKEND=cuda)
endif()

if(DEEPCGS_SANITIZE MATCHES "thread")
  return()  # ThreadSanitizer does not follow the emulator's fibers.
endif()

# The library again, with its CUDA sources compiled for the host against the emulator.
file(GLOB sources CONFIGURE_DEPENDS emulator/*.cpp)
set_source_files_properties(${deepcgs_cuda_sources} PROPERTIES LANGUAGE CXX)
add_library(deepcgs_emulated STATIC ${sources} ${deepcgs_cuda_sources} ${deepcgs_objects})
deepcgs_configure(deepcgs_emulated)
target_include_directories(deepcgs_emulated BEFORE PUBLIC emulator/include)
target_compile_definitions(deepcgs_emulated PUBLIC DEEPCGS_EMULATED_CUDA)
target_link_libraries(deepcgs_emulated PUBLIC Eigen3::Eigen ${deepcgs_links} PRIVATE Boost::context)

file(GLOB cuda_tests CONFIGURE_DEPENDS cuda/*.cpp)
add_executable(deepcgs_emulated_tests ${cuda_tests})
deepcgs_test_target(deepcgs_emulated_tests)
target_link_libraries(deepcgs_emulated_tests PRIVATE backend_suite deepcgs_emulated)
gtest_discover_tests(deepcgs_emulated_tests TEST_PREFIX emulated. TEST_FILTER "${on_every_backend}:Emulat*" DISCOVERY_TIMEOUT 60
  PROPERTIES LABELS cuda ENVIRONMENT DEEPCGS_TEST_BACKEND=cuda)

# The counts for `bench/run gpu_model`. The CUDA sources are compiled once more, with a call before
# each load and store. Those are ThreadSanitizer's, and the program answers them itself.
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
target_link_libraries(gpu_model PRIVATE deepcgs_commands Eigen3::Eigen ${deepcgs_links} CLI11::CLI11 Boost::context)
