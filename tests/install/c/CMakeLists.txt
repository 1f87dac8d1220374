# A project with no C++ compiler, as a user would write it.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES C)

find_package(pliant 0.2 REQUIRED)

add_executable(consumer ../../../examples/from_c.c)
target_link_libraries(consumer PRIVATE pliant::c)
