find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
if(NOT SKBUILD)
  execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
    OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
find_package(nanobind CONFIG REQUIRED)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
# nanobind uses the stable ABI where it can, which is from Python 3.12.
nanobind_add_module(_core STABLE_ABI NB_SUPPRESS_WARNINGS ${binding_sources})
deepcgs_configure(_core)
target_link_libraries(_core PRIVATE deepcgs_commands deepcgs_diagnostics deepcgs)
nanobind_add_stub(core_stub MODULE _core OUTPUT deepcgs/_core.pyi PYTHON_PATH $<TARGET_FILE_DIR:_core> DEPENDS _core)
file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/deepcgs)

if(NOT SKBUILD)
  # The package for the tests: the module, among links to the Python sources.
  set(package ${CMAKE_CURRENT_BINARY_DIR}/deepcgs)
  set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package})
  deepcgs_compile_quickly(_core)
  file(GLOB old_links ${package}/*.py)
  file(REMOVE ${package}/py.typed ${old_links})
  file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/deepcgs deepcgs/*.py deepcgs/py.typed)
  foreach(source IN LISTS sources)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/deepcgs/${source} ${package}/${source} SYMBOLIC)
  endforeach()
  return()
endif()

set_target_properties(_core PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS _core LIBRARY DESTINATION deepcgs)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/deepcgs/_core.pyi DESTINATION deepcgs)
# nanobind is compiled in.
file(GLOB notices ${NB_DIR}/../nanobind-*.dist-info/licenses/LICENSE)
install(FILES ${notices} DESTINATION ${SKBUILD_METADATA_DIR}/licenses/nanobind)
if(DEEPCGS_HAS_CUDA)
  install(TARGETS deepcgs_cuda LIBRARY DESTINATION deepcgs)
  set_property(TARGET _core APPEND PROPERTY INSTALL_RPATH $ORIGIN)
  # NVIDIA's wheels come first, and then the toolkit's usual place.
  set_property(TARGET deepcgs_cuda APPEND PROPERTY INSTALL_RPATH
    $ORIGIN/../nvidia/cu${CUDAToolkit_VERSION_MAJOR}/lib /usr/local/cuda/lib64)
  if(CUDAToolkit_VERSION_MAJOR EQUAL 12)
    # The wheels of CUDA 12 have a folder each.
    set_property(TARGET deepcgs_cuda APPEND PROPERTY INSTALL_RPATH
      $ORIGIN/../nvidia/cuda_runtime/lib $ORIGIN/../nvidia/cublas/lib $ORIGIN/../nvidia/cusolver/lib)
  endif()
endif()
