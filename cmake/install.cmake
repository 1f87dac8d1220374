# The libraries, their headers, and what find_package(pliant) and pkg-config read.

include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/pliant)
configure_package_config_file(cmake/pliant-config.cmake.in pliant-config.cmake
  INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(pliant-config-version.cmake COMPATIBILITY SameMajorVersion)

install(TARGETS pliant pliant_c EXPORT pliant-targets)
install(EXPORT pliant-targets NAMESPACE pliant:: DESTINATION ${package_dir})
install(DIRECTORY include/pliant TYPE INCLUDE)
install(FILES ${PROJECT_BINARY_DIR}/pliant-config.cmake
              ${PROJECT_BINARY_DIR}/pliant-config-version.cmake
  DESTINATION ${package_dir})

# Relative paths, so that the prefix may be chosen at installation, or moved after it.
file(RELATIVE_PATH pc_to_include
  ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/pliant.pc.in pliant.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/pliant.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
