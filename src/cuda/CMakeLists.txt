# Machine code for sm_80 also runs on sm_86 and sm_89. For any other device the driver compiles the
# PTX on first use. One PTX serves them all, so nvcc's slow front end runs only once.
set(PLIANT_CUDA_CODE "sm_75,sm_80,sm_90,compute_75" CACHE STRING "What nvcc's -code is given")

# The tests build the same files for the emulator, which takes the place of loader.cpp.
set(device_sources
  fused.cu library.cu rescue.cu derivatives.cu dense_system.cu sparse_system.cu compaction.cu
  strided_copy.cu)
list(TRANSFORM device_sources PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
set(pliant_cuda_device_sources ${device_sources} PARENT_SCOPE)

add_library(pliant_cuda_host OBJECT
  array_checks.cpp engine.cpp layout.cpp runtime.cpp solver.cpp staging.cpp)
target_include_directories(pliant_cuda_host SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})

add_library(pliant_cuda_device OBJECT ${device_sources})
set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)  # CMake 3.25 does not know it.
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

target_sources(pliant PRIVATE loader.cpp)
set_source_files_properties(loader.cpp TARGET_DIRECTORY pliant PROPERTIES
  COMPILE_DEFINITIONS PLIANT_CUDA_LIBRARY_DIR="${CUDAToolkit_LIBRARY_DIR}")

# The static runtime opens the driver at the first CUDA call, and loader.cpp the vendor libraries.
target_link_libraries(pliant PRIVATE CUDA::cudart_static ${CMAKE_DL_LIBS})
