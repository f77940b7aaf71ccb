# Stops with the one command that installs these Debian packages. CMake wraps no indented line.
function(deepcgs_stop_for)
  list(JOIN ARGN " " packages)
  message(FATAL_ERROR "deepcgs needs system packages that are missing. On Debian or Ubuntu, run:\n"
    "  sudo apt-get install ${packages}\n"
    "Elsewhere, install their equivalents.")
endfunction()

# Without a compiler no library can be looked for, so the command names them all.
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
