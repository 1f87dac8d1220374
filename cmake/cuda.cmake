# Whether the CUDA backend is built, and for which devices.

set(pliant_oldest_cuda 12.0)  # The first with C++20.

if(CMAKE_CUDA_COMPILER)
  set(pliant_nvcc ${CMAKE_CUDA_COMPILER})
elseif(DEFINED ENV{CUDACXX})
  separate_arguments(pliant_nvcc NATIVE_COMMAND $ENV{CUDACXX})
else()
  find_program(pliant_nvcc nvcc HINTS ENV CUDA_PATH PATH_SUFFIXES bin NO_CACHE)
endif()
set(pliant_cuda_version 0)
if(pliant_nvcc)
  execute_process(COMMAND ${pliant_nvcc} --version OUTPUT_VARIABLE said ERROR_QUIET)
  if(said MATCHES "release ([0-9]+\\.[0-9]+)")
    set(pliant_cuda_version ${CMAKE_MATCH_1})
  endif()
endif()

if(pliant_nvcc AND pliant_cuda_version VERSION_LESS pliant_oldest_cuda)
  set(why "${pliant_nvcc} is CUDA ${pliant_cuda_version}, and Pliant needs ${pliant_oldest_cuda}")
  if(PLIANT_CUDA)
    message(FATAL_ERROR "PLIANT_CUDA is on, but ${why}")
  elseif(NOT DEFINED PLIANT_CUDA)
    message(WARNING "Building without CUDA: ${why}")
  endif()
elseif(NOT DEFINED PLIANT_CUDA)
  include(CheckLanguage)
  check_language(CUDA)
  if(CMAKE_CUDA_COMPILER)
    set(pliant_has_nvcc ON)
  endif()
endif()
option(PLIANT_CUDA "Build the CUDA backend (default: if nvcc is found)" ${pliant_has_nvcc})

# Machine code also runs on the later devices of its generation, such as sm_80's on sm_89. For any
# other the driver compiles the PTX on first use. One PTX serves them all, so nvcc's slow front end
# runs only once.
set(code sm_75,sm_80,sm_90)
if(pliant_cuda_version VERSION_GREATER_EQUAL 12.8)
  string(APPEND code ,sm_100,sm_120)
endif()
string(APPEND code ,compute_75)
if(DEFINED ENV{PLIANT_CUDA_CODE})
  set(code $ENV{PLIANT_CUDA_CODE})
endif()
set(PLIANT_CUDA_CODE ${code} CACHE STRING "What nvcc's -code is given")
set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)  # CMake 3.25 does not know it.
