pliant_add_test(solver_test api_test.cpp determinism_test.cpp pack_test.cpp planted_test.cpp)
target_link_libraries(solver_test PRIVATE pliant_test_support)
pliant_sanitize_test(solver_test)

pliant_add_test(derivatives_test contact_test.cpp derivatives_test.cpp)
pliant_sanitize_test(derivatives_test)

pliant_add_test(float_finish_test float_finish_test.cpp)
target_link_libraries(float_finish_test PRIVATE pliant_test_support)

pliant_add_test(c_api_test c_api_test.cpp)
target_link_libraries(c_api_test PRIVATE pliant::c pliant_test_support)
target_compile_definitions(c_api_test PRIVATE PLIANT_VERSION="${PROJECT_VERSION}")
pliant_sanitize_test(c_api_test)

# Written against the headers of a release, and never adapted to later ones.
pliant_add_test(released_api_test released/api_0_1_0_test.cpp)

# A program of its own, since it replaces glibc's allocator.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  pliant_add_test(allocation_test allocation_test.cpp)
  target_link_libraries(allocation_test PRIVATE pliant::c pliant_test_support)
endif()

if(PLIANT_EXAMPLES)
  add_test(NAME example_demo COMMAND demo)
  set_tests_properties(example_demo PROPERTIES PASS_REGULAR_EXPRESSION "SOLVED +9000\nRELAXED +1000\n")
  add_test(NAME example_contact COMMAND contact_gradient)
  set_tests_properties(example_contact PROPERTIES PASS_REGULAR_EXPRESSION "forces: -2 and -5.8\n")
  add_test(NAME example_quickstart COMMAND quickstart)
endif()
