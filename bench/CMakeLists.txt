find_package(benchmark REQUIRED)

# Unlike the library, this runs only where it is built, and so takes that processor's widest lanes.
add_executable(kernels kernels.cpp)
target_include_directories(kernels PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_definitions(kernels PRIVATE PLIANT_TARGET=native)
target_compile_options(kernels PRIVATE -march=native -O2 -fno-math-errno)
target_link_libraries(kernels PRIVATE pliant::pliant benchmark::benchmark)

add_executable(sqp_batch sqp_batch.cpp)
target_include_directories(sqp_batch PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(sqp_batch PRIVATE pliant::pliant Eigen3::Eigen)

# It takes its problems, and the check of their answers, from the tests.
if(PLIANT_CUDA AND PLIANT_TESTS)
  add_executable(cuda_batches cuda_batches.cpp)
  target_link_libraries(cuda_batches PRIVATE
    pliant_test_support pliant::pliant CUDA::toolkit benchmark::benchmark)
  target_compile_options(cuda_batches PRIVATE -O0)
endif()
