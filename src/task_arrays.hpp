// The arrays of a task, by name.
#pragma once

#include "kernels/core/task.hpp"
#include "kernels/derivatives/task.hpp"

namespace pliant {

/// Calls visit(name, view) on each input of a Problem.
template <class Problem, class Visit>
void for_each_input(Problem& problem, Visit visit) {
  visit("Q", problem.Q);
  visit("c", problem.c);
  visit("A", problem.A);
  visit("b", problem.b);
  visit("G", problem.G);
  visit("h", problem.h);
  visit("l", problem.l);
  visit("lb", problem.lb);
  visit("ub", problem.ub);
  visit("gamma", problem.gamma);
  visit("eq_compliance", problem.eq_compliance);
  visit("ineq_compliance", problem.ineq_compliance);
  visit("eq_cap", problem.eq_cap);
  visit("ineq_cap", problem.ineq_cap);
}

/// Calls visit(name, view) on each input of a Task, its warm start included.
template <class Task, class Visit>
void for_each_input_and_start(Task& task, Visit visit) {
  for_each_input(task.problem, visit);
  visit("warm_start.x", task.start.x);
  visit("warm_start.y", task.start.y);
  visit("warm_start.z", task.start.z);
  visit("warm_start.z_box", task.start.z_box);
}

/// Calls visit(name, pointer, entries of one problem) on each output of a Task.
template <class Task, class Visit>
void for_each_output(Task& task, Visit visit) {
  const Shape& shape = task.shape;
  auto& result = task.result;
  visit("result.x", result.x, shape.n);
  visit("result.y", result.y, shape.m);
  visit("result.z", result.z, shape.p);
  visit("result.z_box", result.z_box, shape.n);
  visit("result.eq_violation", result.eq_violation, shape.m);
  visit("result.ineq_violation", result.ineq_violation, shape.p);
  visit("result.status", result.status, Index{1});
  visit("result.iterations", result.iterations, Index{1});
  visit("result.objective", result.objective, Index{1});
  visit("result.primal_residual", result.primal_residual, Index{1});
  visit("result.dual_residual", result.dual_residual, Index{1});
  visit("result.duality_gap", result.duality_gap, Index{1});
}

/// Entries that one problem has in an input.
template <Scalar T>
Index entries_of(const VectorView<T>& vector) {
  return vector.size;
}

template <Scalar T>
Index entries_of(const MatrixView<T>& matrix) {
  return stored_entries(matrix);
}

}  // namespace pliant
