// Three QPs in one call from C99. The rows of the last one conflict.
#include <pliant/pliant.h>
#include <stdio.h>

enum { COUNT = 3, N = 2, P = 2 };

int main(void) {
  // The point nearest to (1, 2) with x0 + x1 <= h0 and -x0 - x1 <= h1. Only h varies.
  const double Q[N][N] = {{1, 0}, {0, 1}}, c[N] = {-1, -2}, G[P][N] = {{1, 1}, {-1, -1}};
  const double h[COUNT][P] = {{5, 0}, {2, 0}, {1, -4}};
  const pliant_problem problem = {.struct_size = sizeof problem,
                                  .count = COUNT,
                                  .n = N,
                                  .p = P,
                                  .Q = {.data = Q},
                                  .c = {.data = c},
                                  .G = {.data = G},
                                  .h = {.data = h, .batch_stride = P}};

  double x[COUNT][N];
  int32_t status[COUNT];
  const pliant_result result = {.struct_size = sizeof result, .x = x, .status = status};

  const pliant_settings settings = {.struct_size = sizeof settings, .threads = 1};
  pliant_solver* solver = NULL;
  pliant_error error = pliant_solver_create(&settings, &solver);
  if (error == PLIANT_OK) error = pliant_solve(solver, &problem, NULL, &result);
  pliant_solver_destroy(solver);
  if (error != PLIANT_OK) {
    fprintf(stderr, "%s\n", pliant_last_error());
    return 1;
  }

  for (int k = 0; k < COUNT; ++k) {
    printf("%s at (%.3f, %.3f)\n", pliant_status_name(status[k]), x[k][0], x[k][1]);
  }
  return 0;
}
