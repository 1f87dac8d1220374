# pliant_add_example(name sources...): a program that uses the public API alone.
function(pliant_add_example name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE pliant::pliant Eigen3::Eigen)
endfunction()

pliant_add_example(contact_gradient contact_gradient.cpp)
pliant_add_example(demo demo.cpp)
pliant_add_example(quickstart quickstart.cpp)
pliant_add_example(cart_poles cart_poles.cpp)

if(PLIANT_CUDA)
  pliant_add_example(cuda_stream cuda_stream.cpp)
  target_link_libraries(cuda_stream PRIVATE CUDA::toolkit)

  # PTX, which the driver compiles for whatever device there is.
  add_executable(cuda_rollout cuda_rollout.cu)
  target_link_libraries(cuda_rollout PRIVATE pliant::warp)
  set_target_properties(cuda_rollout PROPERTIES CUDA_ARCHITECTURES 75-virtual )
endif()
