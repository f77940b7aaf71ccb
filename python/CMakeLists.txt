find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
# nanobind uses the stable ABI where it can, which is from Python 3.12.
nanobind_add_module(_core STABLE_ABI NB_SUPPRESS_WARNINGS ${binding_sources})
deepcgs_configure(_core)
target_link_libraries(_core PRIVATE deepcgs_commands deepcgs)
set_target_properties(_core PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS _core LIBRARY DESTINATION deepcgs)
# nanobind is compiled in.
file(GLOB notices ${NB_DIR}/../nanobind-*.dist-info/licenses/LICENSE)
install(FILES ${notices} DESTINATION ${SKBUILD_METADATA_DIR}/licenses/nanobind)
if(DEEPCGS_HAS_CUDA)
  install(TARGETS deepcgs_cuda LIBRARY DESTINATION deepcgs)
  set_property(TARGET _core APPEND PROPERTY INSTALL_RPATH $ORIGIN)
  # NVIDIA's wheels come first, and then the toolkit's usual place.
  set_property(TARGET deepcgs_cuda APPEND PROPERTY INSTALL_RPATH
    $ORIGIN/../nvidia/cu${CUDAToolkit_VERSION_MAJOR}/lib /usr/local/cuda/lib64)
endif()
