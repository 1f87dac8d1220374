find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

# STABLE_ABI takes effect only in a wheel, built with Python 3.12 or later.
nanobind_add_module(_core STABLE_ABI NB_SUPPRESS_WARNINGS
  bindings/contact.cpp
  bindings/gil.cpp
  bindings/layers.cpp
  bindings/module.cpp
  bindings/numpy.cpp
  bindings/settings.cpp
  bindings/solver.cpp
  bindings/sqp.cpp
  bindings/sqp_batch_model.cpp
  bindings/sqp_stage.cpp
)
# nanobind optimises for size, but these are on the path of every small call.
set_source_files_properties(bindings/contact.cpp bindings/numpy.cpp bindings/solver.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)
target_include_directories(_core PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_definitions(_core PRIVATE PLIANT_VERSION="${PROJECT_VERSION}")
target_link_libraries(_core PRIVATE pliant::pliant)
add_subdirectory(layers)
if(PLIANT_CUDA)
  target_sources(_core PRIVATE bindings/device.cpp)
  target_include_directories(_core SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
  set_source_files_properties(bindings/module.cpp PROPERTIES COMPILE_DEFINITIONS PLIANT_WITH_CUDA)
endif()
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  # Other extensions in the process may bring another Eigen, or another CUDA runtime.
  target_link_options(_core PRIVATE LINKER:--exclude-libs,ALL)
endif()

if(SKBUILD)
  install(TARGETS _core LIBRARY DESTINATION pliant)
else()
  # Beside the sources, so that PYTHONPATH=python runs the checkout.
  set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/pliant)
endif()
