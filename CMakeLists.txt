cmake_minimum_required(VERSION 3.25)
project(pliant VERSION 0.2.0 LANGUAGES CXX)


include(GNUInstallDirs)

include(cmake/cuda.cmake)
option(PLIANT_PYTHON "Build the Python package" OFF)
option(PLIANT_TESTS "Build the C++ tests" OFF)
option(PLIANT_BENCH "Build the C++ benchmarks" OFF)
option(PLIANT_EXAMPLES "Build the C++ examples" ${PROJECT_IS_TOP_LEVEL})
option(PLIANT_INSTALL "Install the C++ library and its CMake package" ${PROJECT_IS_TOP_LEVEL})
set(PLIANT_SANITIZE "" CACHE STRING "What to pass to -fsanitize, such as address,undefined")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

include(cmake/compiler.cmake)
include(cmake/eigen.cmake)
find_package(Threads REQUIRED)

add_library(pliant STATIC
  src/explain.cpp src/explain_rows.cpp src/solver.cpp src/status.cpp src/validation.cpp)
add_library(pliant::pliant ALIAS pliant)
target_compile_features(pliant PUBLIC cxx_std_20)
target_include_directories(pliant
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
         $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(pliant PRIVATE Threads::Threads $<BUILD_INTERFACE:Eigen3::Eigen>)

add_subdirectory(src/structure)
add_subdirectory(src/contact)
add_subdirectory(src/cpu)
add_subdirectory(src/cpu/reference)
add_subdirectory(src/derivatives)
add_subdirectory(src/sqp)
if(PLIANT_CUDA)
  enable_language(CUDA)
  find_package(CUDAToolkit REQUIRED)
  add_subdirectory(src/cuda)
else()
  target_sources(pliant PRIVATE src/without_cuda.cpp)
endif()

add_subdirectory(src/c)
if(PLIANT_PYTHON)
  add_subdirectory(python)
endif()
if(PLIANT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(PLIANT_BENCH)
  add_subdirectory(bench)
endif()
if(PLIANT_EXAMPLES)
  add_subdirectory(examples)
endif()
if(PLIANT_INSTALL)
  include(cmake/install.cmake)
endif()
