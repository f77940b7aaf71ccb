# The code of the self-test and the benchmark. The tests also link it to the emulated GPU.
file(GLOB diagnostic_sources CONFIGURE_DEPENDS src/diagnostics/*.cpp)
add_library(deepcgs_diagnostics OBJECT ${diagnostic_sources})

set(commit_source ${PROJECT_BINARY_DIR}/commit.cpp)
add_custom_target(deepcgs_commit BYPRODUCTS ${commit_source} VERBATIM
  COMMAND ${CMAKE_COMMAND} -DSOURCE=${PROJECT_SOURCE_DIR} -DOUTPUT=${commit_source}
    "-DCOMPILER=${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}"
    -P ${CMAKE_CURRENT_LIST_DIR}/write_commit.cmake)
set_source_files_properties(${commit_source} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# The subcommands are a library of their own, which the Python package links too.
file(GLOB command_sources CONFIGURE_DEPENDS src/cli/*.cpp)
list(FILTER command_sources EXCLUDE REGEX "/(main|mpi_job)\\.cpp$")
add_library(deepcgs_commands OBJECT ${command_sources} ${commit_source})
add_dependencies(deepcgs_commands deepcgs_commit)
foreach(target IN ITEMS deepcgs_diagnostics deepcgs_commands)
  deepcgs_configure(${target})
  deepcgs_compile_quickly(${target})
  target_link_libraries(${target} PRIVATE Eigen3::Eigen fmt::fmt nlohmann_json::nlohmann_json)
endforeach()
target_link_libraries(deepcgs_commands PRIVATE CLI11::CLI11)

if(NOT SKBUILD)
  add_executable(deepcgs_command src/cli/main.cpp src/cli/mpi_job.cpp)
  deepcgs_configure(deepcgs_command)
  set_target_properties(deepcgs_command PROPERTIES OUTPUT_NAME deepcgs INSTALL_RPATH_USE_LINK_PATH ON)
  target_link_libraries(deepcgs_command PRIVATE deepcgs_commands deepcgs_diagnostics deepcgs)
  if(MPI_CXX_FOUND)
    target_compile_definitions(deepcgs_command PRIVATE DEEPCGS_WITH_MPI)
    target_link_libraries(deepcgs_command PRIVATE MPI::MPI_CXX)
  endif()
endif()
