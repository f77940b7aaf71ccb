# The CUDA back end, as a module that the library loads when a GPU is wanted.
file(GLOB_RECURSE deepcgs_cuda_sources CONFIGURE_DEPENDS kernels/*.cu src/backend/*.cu)
if(NOT DEEPCGS_HAS_CUDA)
  target_compile_definitions(deepcgs_loader PRIVATE DEEPCGS_CUDA_MODULE="" DEEPCGS_SOURCE_HASH="" DEEPCGS_CUDA_EXTRA="")
  return()
endif()

add_library(deepcgs_cuda MODULE ${deepcgs_cuda_sources} src/backend/cuda/entry.cpp kernels/base/interrupt.cpp)
deepcgs_configure(deepcgs_cuda)
target_link_libraries(deepcgs_cuda PRIVATE CUDA::cudart CUDA::cublas CUDA::cusolver ${CMAKE_DL_LIBS})
target_link_options(deepcgs_cuda PRIVATE LINKER:--no-undefined)
set_target_properties(deepcgs_cuda PROPERTIES CUDA_STANDARD 20 UNITY_BUILD OFF INSTALL_RPATH_USE_LINK_PATH ON
  CXX_VISIBILITY_PRESET hidden CUDA_VISIBILITY_PRESET hidden LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/module)
# With line information, compute-sanitizer and Nsight can name a kernel's source line.
target_compile_options(deepcgs_cuda PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-lineinfo>)
# Line information makes the code large, so it is compressed. Every driver for CUDA 13 can read the
# densest compression.
if(CMAKE_CUDA_COMPILER_VERSION VERSION_GREATER_EQUAL 13)
  target_compile_options(deepcgs_cuda PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:--compress-mode=size>)
endif()
if(DEEPCGS_WERROR)
  target_compile_options(deepcgs_cuda PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-Werror=all-warnings>)
  # The project's kernels must not spill registers. work_lists.cu is exempt, as it holds Thrust's
  # kernels.
  set(own_kernels ${deepcgs_cuda_sources})
  list(FILTER own_kernels EXCLUDE REGEX "/work_lists.cu$")
  set_source_files_properties(${own_kernels} PROPERTIES COMPILE_OPTIONS -Xptxas=-warn-spills)
endif()

# The library and the module share the types in these headers. Both carry a hash of the headers, and
# the module is refused unless the two hashes agree.
file(GLOB_RECURSE shared_headers CONFIGURE_DEPENDS include/*.hpp kernels/*.hpp src/backend/*.hpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${shared_headers})
set(source_hash "")
foreach(header IN LISTS shared_headers)
  file(SHA1 ${header} own_hash)
  string(SHA1 source_hash "${source_hash}${own_hash}")
endforeach()
# The Python extra that installs this toolkit's libraries.
string(REPLACE cuda13 cuda cuda_extra cuda${CUDAToolkit_VERSION_MAJOR})
set_source_files_properties(src/backend/cuda_loader.cpp src/backend/cuda/entry.cpp PROPERTIES COMPILE_DEFINITIONS
  "DEEPCGS_SOURCE_HASH=\"${source_hash}\";DEEPCGS_CUDA_MODULE=\"libdeepcgs_cuda.so\";DEEPCGS_CUDA_EXTRA=\"${cuda_extra}\"")

# CMake adds a link directory to the run path of every program that links the library, so dlopen
# finds the module there.
foreach(library IN LISTS deepcgs_libraries)
  add_dependencies(${library} deepcgs_cuda)
  target_link_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/module> $<INSTALL_INTERFACE:${CMAKE_INSTALL_LIBDIR}>)
endforeach()
