# cmake -DROOT=... -P toolkits.cmake: what the build makes of an nvcc of each age.

# configure(VERSION [OPTION...]) sets `said`, `failed` and `cache`.
function(configure version)
  set(folder ${CMAKE_CURRENT_BINARY_DIR}/toolkit)
  file(REMOVE_RECURSE ${folder})
  file(WRITE ${folder}/bin/nvcc "#!/bin/sh\necho 'Cuda compilation tools, release ${version}, V'\n")
  file(CHMOD ${folder}/bin/nvcc PERMISSIONS OWNER_READ OWNER_EXECUTE)
  execute_process(
    COMMAND ${CMAKE_COMMAND} -E env --unset=PLIANT_CUDA_CODE --unset=CUDACXX --unset=CUDA_PATH
            PATH=${folder}/bin:$ENV{PATH} ${CMAKE_COMMAND} -S ${ROOT} -B ${folder}/build ${ARGN}
    OUTPUT_QUIET ERROR_VARIABLE said RESULT_VARIABLE failed)
  string(REGEX REPLACE "[ \n]+" " " said "${said}")
  file(READ ${folder}/build/CMakeCache.txt cache)
  set(said "${said}" PARENT_SCOPE)
  set(failed ${failed} PARENT_SCOPE)
  set(cache "${cache}" PARENT_SCOPE)
endfunction()

configure(11.8)
if(failed OR NOT cache MATCHES "PLIANT_CUDA:BOOL=OFF"
   OR NOT said MATCHES "Building without CUDA: .* is CUDA 11.8, and Pliant needs 12.0")
  message(FATAL_ERROR "An old nvcc must leave a build for the CPU, and a warning: ${said}")
endif()

configure(11.8 -DPLIANT_CUDA=ON)
if(NOT failed OR NOT said MATCHES "PLIANT_CUDA is on, but")
  message(FATAL_ERROR "An old nvcc must be refused if CUDA was asked for: ${said}")
endif()

configure(12.6 -DPLIANT_CUDA=OFF)
if(NOT cache MATCHES "PLIANT_CUDA_CODE:STRING=sm_75,sm_80,sm_90,compute_75")
  message(FATAL_ERROR "CUDA 12.6 knows no Blackwell")
endif()

configure(12.8 -DPLIANT_CUDA=OFF)
if(NOT cache MATCHES "PLIANT_CUDA_CODE:STRING=sm_75,sm_80,sm_90,sm_100,sm_120,compute_75")
  message(FATAL_ERROR "Blackwell must get machine code")
endif()
