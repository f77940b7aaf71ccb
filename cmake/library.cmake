# The library is built in parts, so that the tests can link the same objects to an emulated GPU.
set(deepcgs_links fmt::fmt hwy::hwy Threads::Threads)
set(deepcgs_objects)

macro(deepcgs_part name)
  add_library(deepcgs_${name} OBJECT ${ARGN})
  deepcgs_configure(deepcgs_${name})
  target_link_libraries(deepcgs_${name} PRIVATE Eigen3::Eigen ${deepcgs_links})
  list(APPEND deepcgs_objects $<TARGET_OBJECTS:deepcgs_${name}>)
endmacro()

macro(deepcgs_simd name)
  deepcgs_part(${name} kernels/dense/cpu/dense_simd.cpp)
  target_compile_definitions(deepcgs_${name} PRIVATE DEEPCGS_SIMD=dense_${name} DEEPCGS_SIMD_NAME="${name}")
  target_compile_options(deepcgs_${name} PRIVATE -ffp-contract=fast ${ARGN})
endmacro()

deepcgs_simd(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  deepcgs_simd(avx2 -mavx2 -mfma)
  deepcgs_simd(avx512 -mavx512f -mfma)
endif()

file(GLOB_RECURSE hot_sources CONFIGURE_DEPENDS kernels/*.cpp)
list(FILTER hot_sources EXCLUDE REGEX "/dense_simd.cpp$")
deepcgs_part(kernels ${hot_sources} src/backend/backend.cpp src/backend/choice.cpp src/backend/cpu_backend.cpp
  src/backend/cpu_ceilings.cpp)
# The loops in a control step run over only a few channels, so setting up a vectorised loop costs
# more than it saves.
set_source_files_properties(src/backend/cpu_backend.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)
# Highway includes these files once for each instruction set, so they stay out of the unity build.
# Without floating-point traps, their conditional expressions compile without branches.
set_source_files_properties(kernels/solver/qp/cpu/cpu_qps.cpp kernels/sim/many_lanes.cpp PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS -fno-trapping-math)
set_source_files_properties(kernels/control/cpu/settle.cpp PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)

file(GLOB solver_sources CONFIGURE_DEPENDS src/base/*.cpp src/options/*.cpp src/solver/*.cpp)
deepcgs_part(solver ${solver_sources})
target_compile_options(deepcgs_solver PRIVATE $<$<CONFIG:Release>:-O2>)

add_library(deepcgs_loader OBJECT src/backend/cuda_loader.cpp)
deepcgs_configure(deepcgs_loader)
set_target_properties(deepcgs_loader PROPERTIES UNITY_BUILD OFF)
target_link_libraries(deepcgs_loader PRIVATE Eigen3::Eigen)

# deepcgs_library(TARGET NAME) makes the library deepcgs::NAME from the parts defined so far.
macro(deepcgs_library target name)
  add_library(${target} STATIC ${deepcgs_objects} $<TARGET_OBJECTS:deepcgs_loader>)
  add_library(deepcgs::${name} ALIAS ${target})
  deepcgs_configure(${target})
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name})
  target_include_directories(${target} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${target} PUBLIC Eigen3::Eigen PRIVATE ${deepcgs_links} ${CMAKE_DL_LIBS})
  list(APPEND deepcgs_libraries ${target})
endmacro()

set(deepcgs_libraries)
deepcgs_library(deepcgs_qp qp)
if(DEEPCGS_QP_ONLY)
  return()
endif()

list(APPEND deepcgs_links tomlplusplus::tomlplusplus deepcgs::matio deepcgs::muparser deepcgs::nlopt deepcgs::zip deepcgs::hdf5
  ZLIB::ZLIB pugixml::pugixml)
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/data/*.cpp src/identify/*.cpp src/control/*.cpp src/sim/*.cpp)
deepcgs_part(core ${core_sources})
target_include_directories(deepcgs_core SYSTEM PRIVATE ${DATE_INCLUDE_DIR})
target_link_libraries(deepcgs_core PRIVATE nlohmann_json::nlohmann_json)
target_compile_options(deepcgs_core PRIVATE $<$<CONFIG:Release>:-O2>)

file(GLOB design_sources CONFIGURE_DEPENDS src/design/*.cpp)
deepcgs_part(design ${design_sources})
target_compile_options(deepcgs_design PRIVATE $<$<CONFIG:Release>:-O2>)

file(GLOB_RECURSE study_sources CONFIGURE_DEPENDS src/study/*.cpp)
deepcgs_part(study ${study_sources})
target_include_directories(deepcgs_study SYSTEM PRIVATE ${BOOST_INCLUDE_DIR})
target_link_libraries(deepcgs_study PRIVATE nlohmann_json::nlohmann_json)
deepcgs_compile_quickly(deepcgs_study)

deepcgs_library(deepcgs deepcgs)
