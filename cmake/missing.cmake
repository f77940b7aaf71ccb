# Stops the configuration, and prints one command that installs the given Debian packages. The
# command is indented because CMake does not wrap indented lines.
function(deepcgs_stop_for)
  list(JOIN ARGN " " packages)
  message(FATAL_ERROR "deepcgs needs system packages that are missing. On Debian or Ubuntu, run:\n"
    "  sudo apt-get install ${packages}\n"
    "Elsewhere, install their equivalents.")
endfunction()

# CMake cannot look for libraries without a compiler, so the message then names all the packages.
if(NOT CMAKE_CXX_COMPILER)
  include(CheckLanguage)
  check_language(CXX)
  if(NOT CMAKE_CXX_COMPILER)
    unset(CMAKE_CXX_COMPILER CACHE)
    file(READ ${PROJECT_SOURCE_DIR}/scripts/common.sh script)
    string(REGEX MATCH "library_packages=\\(([^)]*)" ignored "${script}")
    string(REGEX REPLACE "[ \n]+" ";" packages "${CMAKE_MATCH_1}")
    deepcgs_stop_for(${packages} python3-dev)
  endif()
endif()
