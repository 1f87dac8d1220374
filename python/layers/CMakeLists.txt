target_sources(_core PRIVATE call.cpp failures.cpp)
if(PLIANT_CUDA)
  target_sources(_core PRIVATE on_device.cpp)
  set_property(SOURCE call.cpp ../bindings/layers.cpp TARGET_DIRECTORY _core
    APPEND PROPERTY COMPILE_DEFINITIONS PLIANT_WITH_CUDA)
endif()

# XLA's C interface is one header, which jaxlib ships. Nothing of jaxlib is imported or linked.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c
          "import importlib.util as u; print(*u.find_spec('jaxlib').submodule_search_locations)"
  OUTPUT_VARIABLE jaxlib_dir OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(EXISTS "${jaxlib_dir}/include/xla/ffi/api/c_api.h")
  target_sources(_core PRIVATE xla.cpp)
  target_include_directories(_core SYSTEM PRIVATE ${jaxlib_dir}/include)
  target_compile_definitions(_core PRIVATE PLIANT_XLA)
else()
  message(STATUS "jaxlib was not found: this build will not serve pliant.jax")
endif()
