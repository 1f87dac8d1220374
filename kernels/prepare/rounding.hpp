// Rounding is not data. Where a few ε of the inputs would explain a residual that the iteration
// cannot remove, the problem is the simpler one that has none: its rows are dependent, or its Q is
// flat.
#pragma once

#include "kernels/prepare/level.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// What rounding may leave of the rows' residual, relative to `length`. Shifts carry that of the
/// point that they were taken at.
template <class Qp, class Real = typename Qp::Real>
PLIANT_INLINE Real primal_rounding(const Qp& qp) {
  return Real(qp.rounding()) * max(qp.shifted_at / qp.length, Real(1));
}

/// In least squares, a curvature that rounding has hidden comes with a slope of its root. So it can
/// account for this much, beside the objective's `slope`, and no more.
template <class Qp, class Real>
PLIANT_INLINE Real hidden_slope(const Qp& qp, Real slope) {
  return Real(10 * sqrt(qp.rounding())) * slope;
}

/// What rounding may leave of `dual.residual`.
template <class Qp, class Real>
PLIANT_INLINE Real dual_rounding(const Qp& qp, const Balance<Real>& dual) {
  const Real rounding(qp.rounding());
  if (!qp.has_objective() || !any(!qp.curved)) return rounding;
  const Real hidden = min(Real(4) * rounding * qp.curvature * qp.length,
                          positive_or(hidden_slope(qp, qp.slope), Real(kInfinity)));
  return rounding + where(!qp.curved, hidden / dual.force);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
