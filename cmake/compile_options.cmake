# Sets the compiler options that every target of the project uses.
function(deepcgs_configure target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
  target_include_directories(${target} SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
  target_compile_definitions(${target} PRIVATE DEEPCGS_VERSION="${PROJECT_VERSION}"
    PUBLIC EIGEN_MAX_ALIGN_BYTES=64)
  # A unity build parses Eigen and the standard library once for several files, which more than
  # halves the build time.
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${DEEPCGS_UNITY} UNITY_BUILD_BATCH_SIZE 16)
  set(flags -Wall -Wextra -fno-math-errno)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 warns falsely about std::string's operator+, and inside Eigen.
    list(APPEND flags -Wno-restrict -Wno-maybe-uninitialized)
  endif()
  if(DEEPCGS_WERROR)
    list(APPEND flags -Werror)
  endif()
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    # A parent project without a build type still wants a fast solver.
    list(APPEND flags -O3)
  endif()
  if(DEEPCGS_SANITIZE)
    list(APPEND flags -fsanitize=${DEEPCGS_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
    target_link_options(${target} PUBLIC -fsanitize=${DEEPCGS_SANITIZE})
  endif()
  target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:${flags}>")
endfunction()

# Lowers the optimisation level of a target whose build time matters more than its speed.
function(deepcgs_compile_quickly target)
  target_compile_options(${target} PRIVATE $<$<AND:$<COMPILE_LANGUAGE:CXX>,$<CONFIG:Release>>:-O1>)
endfunction()
