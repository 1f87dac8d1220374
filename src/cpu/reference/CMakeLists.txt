target_sources(pliant PRIVATE active_set.cpp factors.cpp prepare.cpp reference.cpp)

# Extended precision has no vector instructions, so more optimisation only slows the build.
set_source_files_properties(active_set.cpp factors.cpp prepare.cpp reference.cpp
  TARGET_DIRECTORY pliant PROPERTIES COMPILE_OPTIONS -O1)
