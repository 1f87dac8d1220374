find_package(Boost REQUIRED CONFIG COMPONENTS context)

add_library(cuda_test_headers INTERFACE)
target_include_directories(cuda_test_headers INTERFACE
  ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_include_directories(cuda_test_headers SYSTEM INTERFACE
  ${CUDAToolkit_INCLUDE_DIRS} ${CUDAToolkit_TARGET_DIR}/include/cccl)

# cuda_objects(name optimisation sources...)
function(cuda_objects name optimisation)
  add_library(${name} OBJECT ${ARGN})
  target_link_libraries(${name} PUBLIC cuda_test_headers)
  target_compile_options(${name} PRIVATE ${optimisation})
endfunction()

# emulate(target sources...): has the host compiler build .cu files, through a file that includes each.
function(emulate target)
  foreach(source IN LISTS ARGN)
    cmake_path(ABSOLUTE_PATH source)
    cmake_path(GET source STEM name)
    set(prelude device_code.hpp)
    if(name STREQUAL compaction)
      set(prelude thrust_stand_in.hpp)
    endif()
    file(CONFIGURE OUTPUT ${name}.cu.cpp
      CONTENT "#include \"tests/cuda/emulator/${prelude}\"\n#include \"${source}\"\n")
    target_sources(${target} PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/${name}.cu.cpp)
  endforeach()
  # At -O1, GCC warns of indices in branches that unrolling is about to remove.
  target_compile_options(${target} PRIVATE -Wno-unknown-pragmas -Wno-array-bounds)
endfunction()

# The one suite, compiled once. On a GPU:
cuda_objects(cuda_suite -O0 derivative_test.cpp device_api_test.cpp solve_test.cpp
  specialised_test.cpp warp_test.cpp)
add_executable(cuda_on_gpu main.cpp in_warps.cu)
set_target_properties(cuda_on_gpu PROPERTIES CUDA_ARCHITECTURES 75-virtual)
target_compile_definitions(cuda_on_gpu PRIVATE PLIANT_EMULATED=false)
target_link_libraries(cuda_on_gpu PRIVATE cuda_suite pliant_test_support pliant pliant::warp GTest::gmock)
add_test(NAME cuda_on_gpu COMMAND cuda_on_gpu)
set_tests_properties(cuda_on_gpu PROPERTIES SKIP_RETURN_CODE 77)

# Without a device, only its size shows that nvcc has kept the warp's solver.
add_test(NAME cuda_warp_solver_is_compiled COMMAND find
  ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/cuda_on_gpu.dir/in_warps.cu.o -size +100k)
set_tests_properties(cuda_warp_solver_is_compiled PROPERTIES PASS_REGULAR_EXPRESSION in_warps)

pliant_add_test(nvrtc_test nvrtc_test.cpp)
target_link_libraries(nvrtc_test PRIVATE cuda_test_headers GTest::gmock)
target_compile_definitions(nvrtc_test PRIVATE PLIANT_SOME_LIBRARY="$<TARGET_FILE:CUDA::cudart>")
add_test(NAME cuda_toolkits
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -P ${CMAKE_CURRENT_SOURCE_DIR}/toolkits.cmake)

add_test(NAME cuda_generic_kernel_spills_nothing COMMAND ${CMAKE_COMMAND} -E cat
  ${PROJECT_BINARY_DIR}/src/cuda/CMakeFiles/pliant_cuda_device.dir/generic.cu.o.log)
set_tests_properties(cuda_generic_kernel_spills_nothing PROPERTIES
  PASS_REGULAR_EXPRESSION " 0 bytes spill" FAIL_REGULAR_EXPRESSION "[1-9][0-9]* bytes spill")

# And on the emulator, which is itself never instrumented: the sanitizers must see only the kernels.
# Its objects come before the library, so the linker takes neither nvcc's code nor CUDA's runtime.
cuda_objects(cuda_emulator -O2
  emulator/compiler.cpp emulator/dense_stand_ins.cpp emulator/devices.cpp
  emulator/driver_stand_ins.cpp emulator/grid.cpp emulator/memory.cpp emulator/sparse_stand_ins.cpp emulator/streams.cpp)
target_link_libraries(cuda_emulator PUBLIC Boost::context)
cuda_objects(cuda_emulated_suite -O0 machine_test.cpp main.cpp)
target_compile_definitions(cuda_emulated_suite PRIVATE PLIANT_EMULATED=true)

# A barrier costs far more under a sanitizer, so those runs leave out what adds no kernel code.
set(slow "Large.*:Machine.*:*TooLarge*:*EveryKind*library:*Warm*library:*Start*library")
set(skipped_address ${slow})
set(skipped_thread "${slow}:Teams/1.*:*Bad*library:*Without*library:Library.*:*Sparse*Cpus")

foreach(sanitizer none address thread)
  set(kernels cuda_kernels_${sanitizer})
  set(target cuda_emulated_${sanitizer})
  cuda_objects(${kernels} -O1)
  emulate(${kernels} ${pliant_cuda_device_sources})
  add_executable(${target})
  emulate(${target} emulator_test.cu in_warps.cu specimens.cu)
  target_compile_options(${target} PRIVATE -O0)
  target_link_libraries(${target} PRIVATE
    ${kernels} cuda_emulator cuda_suite cuda_emulated_suite pliant_test_support pliant GTest::gmock)
  if(NOT sanitizer STREQUAL none)
    string(REPLACE address address,undefined checks ${sanitizer})
    target_compile_options(${kernels} PUBLIC -fsanitize=${checks} -fno-sanitize-recover=all -g1)
    target_link_options(${target} PRIVATE -fsanitize=${checks})
  endif()
  add_test(NAME ${target} COMMAND ${target} --gtest_filter=-${skipped_${sanitizer}})
endforeach()

# The Python extension, linked again for the emulator.
if(PLIANT_PYTHON)
  add_library(cuda_emulated_core MODULE $<TARGET_OBJECTS:_core>)
  target_link_libraries(cuda_emulated_core PRIVATE
    cuda_kernels_none cuda_emulator $<TARGET_PROPERTY:_core,LINK_LIBRARIES>)
  set_target_properties(cuda_emulated_core PROPERTIES
    PREFIX "" OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY emulated)
endif()

add_executable(cuda_emulated_example ${PROJECT_SOURCE_DIR}/examples/cuda_stream.cpp)
target_link_libraries(cuda_emulated_example PRIVATE cuda_kernels_none cuda_emulator pliant)
add_test(NAME cuda_emulated_example COMMAND cuda_emulated_example 40)
set_tests_properties(cuda_emulated_example PROPERTIES
  PASS_REGULAR_EXPRESSION "[1-9][0-9]* solved, [1-9][0-9]* relaxed, 0 other")

# With one robot there is one block, so static memory can stand for its shared memory.
file(CONFIGURE OUTPUT cuda_rollout.cpp CONTENT "#include \"tests/cuda/emulator/device_code.hpp\"
#include <pliant/warp.cuh>
#undef __shared__
#define __shared__ static
#include \"examples/cuda_rollout.cu\"
")
add_executable(cuda_emulated_rollout ${CMAKE_CURRENT_BINARY_DIR}/cuda_rollout.cpp)
target_compile_options(cuda_emulated_rollout PRIVATE -O0 -Wno-unknown-pragmas)
target_link_libraries(cuda_emulated_rollout PRIVATE cuda_emulator pliant)
add_test(NAME cuda_emulated_rollout COMMAND cuda_emulated_rollout 1)
set_tests_properties(cuda_emulated_rollout PROPERTIES
  PASS_REGULAR_EXPRESSION "[1-9][0-9]* solved, [1-9][0-9]* relaxed, 0 other; 1 of 1 robots arrived")
