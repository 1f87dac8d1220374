# With PLIANT_QUICK_TESTS: the QP solver alone, unoptimised, and the tests of its vector lanes.
get_target_property(sources pliant SOURCES)
list(FILTER sources EXCLUDE REGEX "/src/(contact|sqp)/")
set_property(TARGET pliant PROPERTY SOURCES ${sources})
list(FILTER sources INCLUDE REGEX "/src/cpu/reference/")
set_source_files_properties(${sources} TARGET_DIRECTORY pliant PROPERTIES COMPILE_OPTIONS "")

pliant_add_test(quick_test lanes_test.cpp ../cpp/pack_test.cpp)
target_link_libraries(quick_test PRIVATE pliant_test_support)
