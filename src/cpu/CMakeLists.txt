target_sources(pliant PRIVATE executor.cpp instruction_sets.cpp planner.cpp route.cpp thread_pool.cpp
  watcher.cpp)

# These are compiled once for each instruction set, and the processor picks one at run time.
set(vectorised_sources passes.cpp derivatives/gradients.cpp derivatives/stages.cpp)
target_sources(pliant PRIVATE derivatives/differentiator.cpp)
# Its loops are too short to repay a call of memset.
set_source_files_properties(direct.cpp PROPERTIES COMPILE_OPTIONS
  $<$<CXX_COMPILER_ID:GNU>:-fno-tree-loop-distribute-patterns>)
# Its loops are left to the compiler to vectorise.
set_source_files_properties(derivatives/gradients.cpp PROPERTIES COMPILE_OPTIONS -O3)

set(PLIANT_INSTRUCTION_SETS "avx2;avx512" CACHE STRING "What to build beside the baseline, on x86-64")
set(flags_of_baseline "")
set(flags_of_avx2 -mavx2 -mfma)
set(flags_of_avx512 ${flags_of_avx2} -mavx512f -mavx512dq -mavx512vl -mavx512bw)

# The baseline comes first, so that the linker keeps its copy of any inline function.
set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND instruction_sets ${PLIANT_INSTRUCTION_SETS})
endif()

set(optimisation -O2)
if(PLIANT_SANITIZE)
  set(optimisation -Og)
elseif(PLIANT_QUICK_TESTS AND instruction_sets STREQUAL baseline)
  set(optimisation -O0)
endif()

foreach(set IN LISTS instruction_sets)
  if(NOT DEFINED flags_of_${set})
    message(FATAL_ERROR "PLIANT_INSTRUCTION_SETS may hold avx2 and avx512, not ${set}")
  endif()
  add_library(pliant_${set} OBJECT ${vectorised_sources})
  if(NOT set STREQUAL avx512) # See direct.hpp.
    target_sources(pliant_${set} PRIVATE direct.cpp)
  endif()
  target_include_directories(pliant_${set} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
  target_compile_definitions(pliant_${set} PRIVATE PLIANT_TARGET=${set})
  # Optimised in every build type: a copy that is not inlined could reach a processor without the set.
  target_compile_options(pliant_${set} PRIVATE ${flags_of_${set}} ${optimisation} -fno-math-errno)
  target_sources(pliant PRIVATE $<TARGET_OBJECTS:pliant_${set}>)
  string(TOUPPER ${set} name)
  target_compile_definitions(pliant PRIVATE PLIANT_HAS_${name})
endforeach()
