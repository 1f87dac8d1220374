add_library(pliant_c SHARED arguments.cpp functions.cpp)
add_library(pliant::c ALIAS pliant_c)
target_include_directories(pliant_c
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
         $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(pliant_c PRIVATE pliant)
set_source_files_properties(functions.cpp PROPERTIES
  COMPILE_DEFINITIONS PLIANT_VERSION="${PROJECT_VERSION}")

# The ABI only grows, so its number does not follow the release's.
set_target_properties(pliant_c PROPERTIES EXPORT_NAME c SOVERSION 1)
if(NOT PLIANT_INSTALL)
  set_target_properties(pliant_c PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

# The program may bring another Eigen or another CUDA runtime, so only the C functions are exported.
if(APPLE)
  target_link_options(pliant_c PRIVATE LINKER:-exported_symbol,_pliant_*)
else()
  target_link_options(pliant_c PRIVATE
    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
endif()
