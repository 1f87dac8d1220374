#include "src/derivatives/tasks.hpp"

#include <algorithm>
#include <cmath>

#include "src/refuse.hpp"
#include "src/validation.hpp"

namespace pliant {
namespace {

void check_size(const char* name, Index entries, Index items, Index size) {
  if (entries != items * size) {
    refuse(name, " has ", entries, " entries; expected ", items, " × ", size);
  }
}

void check_count(const char* name, Index items, Index count) {
  if (items != 1 && items != count) {
    refuse(name, " has ", items, " problems; expected 1 or ", count);
  }
}

/// A cotangent or a direction, readable at every problem and entry.
template <Scalar T>
VectorView<T> seed(const char* name, VectorView<T> given, Index count, Index size) {
  if (!given.present()) given = T{0};
  if (!given.filled) {
    if (given.size != size) refuse(name, " has ", given.size, " entries; expected ", size);
    check_count(name, given.count, count);
    if (given.data == nullptr && given.count * size > 0) refuse(name, "'s data is null");
  }
  given.size = size;
  if (given.count == 1) given.batch_stride = 0;
  return given;
}

template <Scalar T>
SolvedBatch<T> solved_batch(const Problem<T>& problem, const Solution<T>& solution) {
  if (const T mu = solution.smoothing.fill; !(mu >= 0 && std::isfinite(mu))) {
    refuse("smoothing is ", mu, "; expected a finite number, zero or more");
  }
  Shape shape = shape_of(problem);
  // One problem has many solutions if it was solved from many starts.
  if (shape.count == 1 && !solution.status.empty()) shape.count = std::ssize(solution.status);
  const auto view = [&](const char* name, std::span<const T> part, Index size) {
    check_size(name, std::ssize(part), shape.count, size);
    return VectorView<T>(part.data(), size, shape.count);
  };
  check_size("solution.status", std::ssize(solution.status), shape.count, 1);
  return {.shape = shape,
          .problem = completed(problem, shape),
          .x = view("solution.x", solution.x, shape.n),
          .y = view("solution.y", solution.y, shape.m),
          .z = view("solution.z", solution.z, shape.p),
          .z_box = view("solution.z_box", solution.z_box, shape.n),
          .eq_violation = view("solution.eq_violation", solution.eq_violation, shape.m),
          .ineq_violation = view("solution.ineq_violation", solution.ineq_violation, shape.p),
          .status = solution.status.data(),
          .smoothing = seed("smoothing", one_per_problem(solution.smoothing), shape.count, 1)};
}

bool same_pattern(const Pattern& a, const Pattern& b, Index lines) {
  return a.by_columns == b.by_columns && a.entries == b.entries &&
         std::equal(a.starts, a.starts + lines + 1, b.starts) &&
         std::equal(a.indices, a.indices + a.entries, b.indices);
}

template <Scalar T>
MatrixView<T> seed(const char* name, MatrixView<T> given, Index count, const MatrixView<T>& input) {
  if (given.rows == 0) return {nullptr, input.rows, input.cols};
  if (given.rows != input.rows || given.cols != input.cols) {
    refuse(name, " is ", given.rows, " by ", given.cols, "; expected ", input.rows, " by ",
           input.cols);
  }
  check_count(name, given.count, count);
  if (given.sparse() != input.sparse()) {
    refuse(name, " must be ", input.sparse() ? "sparse" : "dense", ", as the problem's matrix is");
  }
  if (given.sparse()) {
    const Index lines = input.pattern.by_columns ? input.cols : input.rows;
    if (!same_pattern(given.pattern, input.pattern, lines)) {
      refuse(name, " must have the pattern of the problem's matrix");
    }
    given.pattern = input.pattern;
  }
  if (given.data == nullptr && given.count * stored_entries(given) > 0) {
    refuse(name, "'s data is null");
  }
  if (given.count == 1) given.batch_stride = 0;
  return given;
}

template <Scalar T>
Target<T> target(const char* name, std::span<T> memory, Index items, Index size) {
  if (memory.empty()) return {};
  check_size(name, std::ssize(memory), items, size);
  return {memory.data(), items, size};
}

template <Scalar T>
Target<T> target(const char* name, std::span<T> memory, const VectorView<T>& input) {
  return target(name, memory, input.count, input.filled ? 1 : input.size);
}

template <Scalar T>
Target<T> target(const char* name, std::span<T> memory, const MatrixView<T>& input) {
  return target(name, memory, input.count, stored_entries(input));
}

}  // namespace

template <Scalar T>
AdjointTask<T> make_adjoint_task(const Problem<T>& problem, const Solution<T>& solution,
                                 const Cotangent<T>& cotangent, const Gradient<T>& gradient,
                                 const Settings& settings) {
  SolvedBatch<T> batch = solved_batch(problem, solution);
  batch.data_eps = data_eps_of<T>(settings);
  const auto [count, n, m, p] = batch.shape;
  const Problem<T>& input = batch.problem;
  return {batch,
          {seed("cotangent.x", cotangent.x, count, n), seed("cotangent.y", cotangent.y, count, m),
           seed("cotangent.z", cotangent.z, count, p),
           seed("cotangent.z_box", cotangent.z_box, count, n),
           seed("cotangent.eq_violation", cotangent.eq_violation, count, m),
           seed("cotangent.ineq_violation", cotangent.ineq_violation, count, p),
           seed("cotangent.objective", one_per_problem(cotangent.objective), count, 1)},
          {target("gradient.Q", gradient.Q, input.Q), target("gradient.c", gradient.c, input.c),
           target("gradient.A", gradient.A, input.A), target("gradient.b", gradient.b, input.b),
           target("gradient.G", gradient.G, input.G), target("gradient.h", gradient.h, input.h),
           target("gradient.l", gradient.l, input.l), target("gradient.lb", gradient.lb, input.lb),
           target("gradient.ub", gradient.ub, input.ub),
           target("gradient.gamma", gradient.gamma, input.gamma),
           target("gradient.eq_compliance", gradient.eq_compliance, input.eq_compliance),
           target("gradient.ineq_compliance", gradient.ineq_compliance, input.ineq_compliance),
           target("gradient.eq_cap", gradient.eq_cap, input.eq_cap),
           target("gradient.ineq_cap", gradient.ineq_cap, input.ineq_cap)}};
}

template <Scalar T>
TangentTask<T> make_tangent_task(const Problem<T>& problem, const Solution<T>& solution,
                                 const Problem<T>& direction, const Tangent<T>& tangent,
                                 const Settings& settings) {
  SolvedBatch<T> batch = solved_batch(problem, solution);
  batch.data_eps = data_eps_of<T>(settings);
  const auto [count, n, m, p] = batch.shape;
  const BasePoint<T>& base = tangent.base;
  const Index rows = m + p + n;
  return {
      batch,
      {seed("direction.Q", direction.Q, count, batch.problem.Q),
       seed("direction.c", direction.c, count, n),
       seed("direction.A", direction.A, count, batch.problem.A),
       seed("direction.b", direction.b, count, m),
       seed("direction.G", direction.G, count, batch.problem.G),
       seed("direction.h", direction.h, count, p), seed("direction.l", direction.l, count, p),
       seed("direction.lb", direction.lb, count, n), seed("direction.ub", direction.ub, count, n),
       seed("direction.gamma", one_per_problem(direction.gamma), count, 1),
       seed("direction.eq_compliance", direction.eq_compliance, count, m),
       seed("direction.ineq_compliance", direction.ineq_compliance, count, p),
       seed("direction.eq_cap", direction.eq_cap, count, m),
       seed("direction.ineq_cap", direction.ineq_cap, count, p)},
      {target("tangent.x", tangent.x, count, n), target("tangent.y", tangent.y, count, m),
       target("tangent.z", tangent.z, count, p), target("tangent.z_box", tangent.z_box, count, n),
       target("tangent.eq_violation", tangent.eq_violation, count, m),
       target("tangent.ineq_violation", tangent.ineq_violation, count, p),
       target("tangent.objective", tangent.objective, count, 1)},
      {target("base.x", base.x, count, n), target("base.z", base.z, count, rows),
       target("base.w", base.w, count, rows), target("base.held", base.held, count, rows),
       target("base.upper", base.upper, count, rows), target("base.lower", base.lower, count, rows),
       target("base.over", base.over, count, rows), target("base.under", base.under, count, rows)}};
}

template AdjointTask<float> make_adjoint_task(const Problem<float>&, const Solution<float>&,
                                              const Cotangent<float>&, const Gradient<float>&,
                                              const Settings&);
template AdjointTask<double> make_adjoint_task(const Problem<double>&, const Solution<double>&,
                                               const Cotangent<double>&, const Gradient<double>&,
                                               const Settings&);
template TangentTask<float> make_tangent_task(const Problem<float>&, const Solution<float>&,
                                              const Problem<float>&, const Tangent<float>&,
                                              const Settings&);
template TangentTask<double> make_tangent_task(const Problem<double>&, const Solution<double>&,
                                               const Problem<double>&, const Tangent<double>&,
                                               const Settings&);

}  // namespace pliant
