cmake_minimum_required(VERSION 3.25)
project(own_plant CXX)

# Against an installed deepcgs, or with -DDEEPCGS_SOURCE=path against a checkout.
if(DEEPCGS_SOURCE)
  add_subdirectory(${DEEPCGS_SOURCE} deepcgs EXCLUDE_FROM_ALL)
else()
  find_package(deepcgs REQUIRED)
endif()

add_executable(tank main.cpp tank.cpp)
target_link_libraries(tank PRIVATE deepcgs::deepcgs)

# Compiled by nvcc, the plant steps on the GPU too.
include(CheckLanguage)
check_language(CUDA)
if(CMAKE_CUDA_COMPILER)
  enable_language(CUDA)
  set_source_files_properties(tank.cpp PROPERTIES LANGUAGE CUDA)
  set_target_properties(tank PROPERTIES CUDA_ARCHITECTURES "80-real;90" CUDA_RUNTIME_LIBRARY Shared)
endif()
