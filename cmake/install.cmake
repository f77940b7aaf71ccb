include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/deepcgs)

install(TARGETS deepcgs EXPORT deepcgs_targets)
install(TARGETS deepcgs_command)
install(DIRECTORY include/ TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)
install(EXPORT deepcgs_targets NAMESPACE deepcgs:: FILE deepcgsTargets.cmake DESTINATION ${package_folder})
configure_package_config_file(cmake/deepcgsConfig.cmake.in deepcgsConfig.cmake INSTALL_DESTINATION ${package_folder})
write_basic_package_version_file(deepcgsConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/deepcgsConfig.cmake ${PROJECT_BINARY_DIR}/deepcgsConfigVersion.cmake
  DESTINATION ${package_folder})
