// What the adjoint leaves of each problem: a few vectors, in the caller's order. Any entry of any
// gradient is a few products of them, so a shared matrix's is summed without being stored.
#pragma once

#include "kernels/core/arena.hpp"
#include "kernels/derivatives/task.hpp"

namespace pliant {

enum class Input : std::uint8_t {
  Q,
  c,
  A,
  b,
  G,
  h,
  l,
  lb,
  ub,
  gamma,
  eq_compliance,
  ineq_compliance,
  eq_cap,
  ineq_cap
};

PLIANT_INLINE constexpr bool is_matrix(Input input) {
  return input == Input::Q || input == Input::A || input == Input::G;
}

/// Calls visit(input, target) for each gradient that the task asks for.
template <Scalar T, class Visit>
void for_each_gradient(const AdjointTask<T>& task, Visit visit) {
  const auto& g = task.gradient;
  int number = 0;
  for (const Target<T>* target : {&g.Q, &g.c, &g.A, &g.b, &g.G, &g.h, &g.l, &g.lb, &g.ub, &g.gamma,
                                  &g.eq_compliance, &g.ineq_compliance, &g.eq_cap, &g.ineq_cap}) {
    if (target->data != nullptr) visit(static_cast<Input>(number), *target);
    ++number;
  }
}

/// The vectors of some problems, one problem after another, and all zero for one without an answer.
/// Rows are those of A, then of G. An array that no gradient needs is null.
struct Adjoints {
  Shape shape;  ///< `count` is how many problems there is room for.
  double* x = nullptr;
  double* a = nullptr;
  double* e = nullptr;
  double* z = nullptr;
  double* w = nullptr;
  double* objective = nullptr;  ///< Its cotangent.

  // Gradients.
  double* lower = nullptr;
  double* upper = nullptr;
  double* compliance = nullptr;
  double* cap = nullptr;
  double* lb = nullptr;
  double* ub = nullptr;
  double* gamma = nullptr;

  /// `Arena` is that of the kernels.
  template <class Arena, Scalar T>
  void carve(Arena& arena, const AdjointTask<T>& task, Index count) {
    shape = task.shape;
    shape.count = count;
    const auto& g = task.gradient;
    const auto take = [&](Index size, const auto&... users) {
      return (users.data || ...) ? arena.template take<double>(count * size) : nullptr;
    };
    const Index rows = shape.m + shape.p;
    x = take(shape.n, g.Q, g.c, g.A, g.G);
    a = take(shape.n, g.Q, g.c, g.A, g.G);
    e = take(shape.n, g.Q, g.A, g.G);
    z = take(rows, g.A, g.G);
    w = take(rows, g.A, g.G);
    objective = take(1, g.Q, g.c);
    lower = take(rows, g.A, g.b, g.G, g.l);
    upper = take(rows, g.A, g.b, g.G, g.h);
    compliance = take(rows, g.eq_compliance, g.ineq_compliance);
    cap = take(rows, g.eq_cap, g.ineq_cap);
    lb = take(shape.n, g.lb);
    ub = take(shape.n, g.ub);
    gamma = take(1, g.gamma);
  }
};

namespace kernels {
inline namespace PLIANT_TARGET {

/// One row of the gradient in a matrix: a combination of x, a and e.
struct GradientRow {
  const double* x;
  const double* a;
  const double* e;
  double of_x;
  double of_a;
  double of_e;

  PLIANT_INLINE double operator()(Index j) const {
    return fma(of_e, e[j], fma(of_a, a[j], of_x * x[j]));
  }
};

/// Row i for problem k of `adjoints`. With ō for the objective's cotangent,
///
///     Q̄ = ½ ō xxᵀ − ½ (axᵀ + xaᵀ),    J̄ = −z aᵀ − w eᵀ − (gradient in the limits) xᵀ
PLIANT_INLINE GradientRow gradient_row(const Adjoints& adjoints, Input matrix, Index k, Index i) {
  const auto [count, n, m, p] = adjoints.shape;
  const double* x = adjoints.x + k * n;
  const double* a = adjoints.a + k * n;
  const double* e = adjoints.e + k * n;
  if (matrix == Input::Q) return {x, a, e, (adjoints.objective[k] * x[i] - a[i]) / 2, -x[i] / 2, 0};
  const Index row = k * (m + p) + (matrix == Input::G ? m + i : i);
  return {x, a, e, -adjoints.lower[row] - adjoints.upper[row], -adjoints.z[row], -adjoints.w[row]};
}

/// Entry i of the gradient in a vector, for problem k of `adjoints`.
PLIANT_INLINE double gradient_entry(const Adjoints& adjoints, Input vector, Index k, Index i) {
  const auto [count, n, m, p] = adjoints.shape;
  const Index variable = k * n + i;
  const Index of_a = k * (m + p) + i;
  const Index of_g = of_a + m;
  switch (vector) {
    case Input::c:
      return adjoints.objective[k] * adjoints.x[variable] - adjoints.a[variable];
    case Input::b:
      return adjoints.lower[of_a] + adjoints.upper[of_a];
    case Input::h:
      return adjoints.upper[of_g];
    case Input::l:
      return adjoints.lower[of_g];
    case Input::lb:
      return adjoints.lb[variable];
    case Input::ub:
      return adjoints.ub[variable];
    case Input::eq_compliance:
      return adjoints.compliance[of_a];
    case Input::ineq_compliance:
      return adjoints.compliance[of_g];
    case Input::eq_cap:
      return adjoints.cap[of_a];
    case Input::ineq_cap:
      return adjoints.cap[of_g];
    default:
      return adjoints.gamma[k];
  }
}

/// How many entries a vector has in one problem. A target of size 1 takes the sum over them.
PLIANT_INLINE Index vector_size(const Shape& shape, Input vector) {
  switch (vector) {
    case Input::c:
    case Input::lb:
    case Input::ub:
      return shape.n;
    case Input::b:
    case Input::eq_compliance:
    case Input::eq_cap:
      return shape.m;
    case Input::gamma:
      return 1;
    default:
      return shape.p;
  }
}

}  // namespace PLIANT_TARGET
}  // namespace kernels
}  // namespace pliant
