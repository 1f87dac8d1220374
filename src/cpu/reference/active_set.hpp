// The reference's inner solver: a primal active-set method on orthogonal factors. It has no
// regularisation and no path, so it shares no weakness with the method that it checks.
#pragma once

#include <functional>

#include "pliant/status.hpp"
#include "src/cpu/reference/numbers.hpp"

namespace pliant::reference {

/// minimise ½ xᵀQx + cᵀx + the penalties of the rows low ≤ Jx ≤ high.
///
/// A row's multiplier is its violation over its softness, clipped to its cap. With no softness
/// and no cap, the row is a constraint.
struct Qp {
  Matrix Q;
  Matrix root;  ///< Independent rows with rootᵀ·root = Q, but for what rounding put there.
  Vector c;
  Matrix J;
  Vector low, high, softness, cap;
};

inline Vector violations(const Qp& qp, const Vector& value) {
  return value - value.cwiseMax(qp.low).cwiseMin(qp.high);
}

struct Point {
  Vector x;
  Vector multipliers;
};

/// Who ends a solve that takes too long.
struct Supervisor {
  std::function<bool()> may_factorise;  ///< Asked at the start, and then once in some n steps.
  std::function<void()> checkpoint;     ///< Called before each step, if there is one.
};

/// Moves `point`, which must satisfy the constraints, to a minimiser. Rows of J have unit length,
/// or none; one within `resolution` of the span of others depends on them. Returns SOLVED,
/// UNBOUNDED or MAX_ITERATIONS.
Status minimise(const Qp& qp, Real resolution, const Supervisor& supervisor, Point& point);

}  // namespace pliant::reference
