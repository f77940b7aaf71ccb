# Defines targets for the libraries that have no CMake package in Debian. An installed deepcgs runs
# this file too. Each library that is not found is added to the list deepcgs_missing.
foreach(library IN ITEMS "matio;matio.h" "muparser;muParser.h" "nlopt;nlopt.h" "zip;zip.h" "hdf5;hdf5.h")
  list(GET library 0 name)
  list(GET library 1 header)
  if(NOT TARGET deepcgs::${name})
    find_path(DEEPCGS_${name}_INCLUDE_DIR ${header} PATH_SUFFIXES ${name}/serial)
    find_library(DEEPCGS_${name}_LIBRARY NAMES ${name} ${name}_serial)
    if(NOT DEEPCGS_${name}_INCLUDE_DIR OR NOT DEEPCGS_${name}_LIBRARY)
      list(APPEND deepcgs_missing lib${name}-dev)
      continue()
    endif()
    add_library(deepcgs::${name} UNKNOWN IMPORTED GLOBAL)
    set_target_properties(deepcgs::${name} PROPERTIES IMPORTED_LOCATION ${DEEPCGS_${name}_LIBRARY}
      INTERFACE_INCLUDE_DIRECTORIES ${DEEPCGS_${name}_INCLUDE_DIR})
  endif()
endforeach()
