# The tests build the same files for the emulator, which takes the place of loader.cpp and
# fixed/compiler.cpp.
set(device_sources
  generic.cu library.cu rescue.cu derivatives.cu dense_system.cu sparse_system.cu compaction.cu
  shared_matrices.cu strided_copy.cu)
list(TRANSFORM device_sources PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
set(pliant_cuda_device_sources ${device_sources} PARENT_SCOPE)

# What NVRTC compiles.
file(GLOB_RECURSE embedded CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
  ${PROJECT_SOURCE_DIR}/kernels/*.hpp)
list(FILTER embedded EXCLUDE REGEX "^kernels/direct/")
foreach(header derivatives problem result status views)
  list(APPEND embedded include/pliant/${header}.hpp)
endforeach()
foreach(header geometry.hpp team.cuh words.cuh fixed/arguments.hpp fixed/kernel.cuh fixed/pass.cuh
               fixed/recipe.hpp fixed/run.cuh fixed/standard.hpp fixed/workspace.hpp)
  list(APPEND embedded src/cuda/${header})
endforeach()
list(JOIN embedded , embedded_names)
list(TRANSFORM embedded PREPEND ${PROJECT_SOURCE_DIR}/)
add_custom_command(OUTPUT fixed/sources.cpp DEPENDS fixed/embed.cmake ${embedded} VERBATIM
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DHEADERS=${embedded_names}
          -DOUTPUT=fixed/sources.cpp -P ${CMAKE_CURRENT_SOURCE_DIR}/fixed/embed.cmake)
if(CMAKE_CUDA_FLAGS MATCHES -lineinfo)
  set_source_files_properties(fixed/nvrtc.cpp PROPERTIES COMPILE_DEFINITIONS PLIANT_LINE_INFO)
endif()

add_library(pliant_cuda_host OBJECT
  array_checks.cpp device_scope.cpp engine.cpp layout.cpp library_folders.cpp runtime.cpp
  solver.cpp staging.cpp
  fixed/cache.cpp fixed/launcher.cpp fixed/nvrtc.cpp fixed/path.cpp fixed/text.cpp fixed/sources.cpp)
target_include_directories(pliant_cuda_host SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})

add_library(pliant_cuda_device OBJECT ${device_sources})

# As on the CPU, only an explicit fma is fused.
target_compile_options(pliant_cuda_device PRIVATE
  -fmad=false --expt-relaxed-constexpr -arch=compute_75 -code=${PLIANT_CUDA_CODE} -Xptxas=-v)
set_source_files_properties(rescue.cu PROPERTIES COMPILE_OPTIONS -Xptxas=-O1)  # It seldom runs.
set(launcher sh ${CMAKE_CURRENT_SOURCE_DIR}/keep_report.sh ${CMAKE_CUDA_COMPILER_LAUNCHER})
set_target_properties(pliant_cuda_device PROPERTIES
  CUDA_ARCHITECTURES OFF CUDA_COMPILER_LAUNCHER "${launcher}")

foreach(part pliant_cuda_host pliant_cuda_device)
  target_include_directories(${part} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
  target_sources(pliant PRIVATE $<TARGET_OBJECTS:${part}>)
endforeach()

target_sources(pliant PRIVATE loader.cpp fixed/compiler.cpp)
set_source_files_properties(library_folders.cpp PROPERTIES
  COMPILE_DEFINITIONS PLIANT_CUDA_LIBRARY_DIR="${CUDAToolkit_LIBRARY_DIR}")

# The static runtime opens the driver at the first CUDA call, and loader.cpp the vendor libraries.
target_link_libraries(pliant PRIVATE CUDA::cudart_static ${CMAKE_DL_LIBS})

# The solve inside a user's kernel is compiled by the user, from the same headers.
add_library(warp INTERFACE)
add_library(pliant::warp ALIAS warp)
set(internal ${CMAKE_INSTALL_INCLUDEDIR}/pliant/internal)
target_include_directories(warp INTERFACE
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR};${PROJECT_SOURCE_DIR}/include>"
  "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>" "$<INSTALL_INTERFACE:${internal}>")
target_compile_options(warp INTERFACE
  "$<$<COMPILE_LANGUAGE:CUDA>:-std=c++20;--expt-relaxed-constexpr;-fmad=false>")
if(PLIANT_INSTALL)
  install(TARGETS warp EXPORT pliant-targets)
  list(FILTER embedded EXCLUDE REGEX /include/pliant/[a-z]+.hpp$)
  foreach(header IN LISTS embedded ITEMS ${CMAKE_CURRENT_SOURCE_DIR}/fixed/warp.cuh)
    cmake_path(RELATIVE_PATH header BASE_DIRECTORY ${PROJECT_SOURCE_DIR} OUTPUT_VARIABLE name)
    cmake_path(GET name PARENT_PATH folder)
    install(FILES ${header} DESTINATION ${internal}/${folder})
  endforeach()
endif()
