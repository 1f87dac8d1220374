pliant_add_test(sqp_test batches_test.cpp conflicts_test.cpp control_test.cpp optima_test.cpp
                         solver_test.cpp starts_test.cpp)
