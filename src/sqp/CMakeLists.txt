target_sources(pliant PRIVATE
  convexification.cpp curvature.cpp layout.cpp line_search.cpp models.cpp multistart.cpp
  relaxation.cpp report.cpp riccati.cpp search.cpp solver.cpp stage.cpp subproblems.cpp
  transcription.cpp)
