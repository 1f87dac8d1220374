# The system's GoogleTest serves only its own processor and standard library.
if(PLIANT_GTEST_SOURCES)
  add_subdirectory(${PLIANT_GTEST_SOURCES} googletest EXCLUDE_FROM_ALL SYSTEM)
  target_compile_options(gtest PRIVATE -w)
  target_compile_options(gtest_main PRIVATE -w)
else()
  find_package(GTest REQUIRED)
endif()

# pliant_add_test(name sources...): one GoogleTest program, which may include internal headers.
function(pliant_add_test name)
  add_executable(${name} ${ARGN})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} PRIVATE pliant::pliant Eigen3::Eigen GTest::gtest_main)
  # Tests spend their time in the library; optimising them further only slows the build.
  target_compile_options(${name} PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-O0>)
  add_test(NAME ${name} COMMAND ${name})
endfunction()

# pliant_sanitize_test(name): scripts/test also runs this test under ASan and UBSan.
add_custom_target(sanitized_tests)
function(pliant_sanitize_test name)
  add_dependencies(sanitized_tests ${name})
  set_property(TEST ${name} APPEND PROPERTY LABELS sanitized)
endfunction()

add_subdirectory(support)
if(PLIANT_QUICK_TESTS)
  add_subdirectory(quick)
  return()
endif()
add_subdirectory(cpp)
add_subdirectory(sqp)
if(PLIANT_CUDA)
  add_subdirectory(cuda)
endif()
