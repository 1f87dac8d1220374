// A level's problem, and its sizes in units.
#pragma once

#include "kernels/core/qp.hpp"
#include "kernels/prepare/digits.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// Sets `length` and `stiffness` from the largest entry of x, unless that happens to be near zero.
template <class Qp, class Real>
PLIANT_INLINE void set_length(Qp& qp, Mask<Real> mask, Real largest) {
  const Real length = min(max(largest, Real(1e-2) * qp.reach), qp.far);
  update(qp.length, mask, length);
  update(qp.stiffness, mask,
         positive_or(max(min(qp.slope, qp.heavy) / length, qp.curvature), Real(1)));
}

template <class Qp>
PLIANT_INLINE auto largest_variable(const Qp& qp, const typename Qp::Real* x) {
  typename Qp::Real largest(0);
  for (const int j : qp.each_variable()) grow(largest, x[j] * qp.per_variable_unit(j));
  return qp.team.max(largest);
}

template <class Qp>
PLIANT_INLINE auto largest_multiplier(const Qp& qp, const typename Qp::Real* z) {
  typename Qp::Real largest(0);
  for (const int i : qp.each_row()) grow(largest, z[i] * qp.unit[i]);
  return qp.team.max(largest);
}

/// The most that a soft or capped row pushes back with, at this violation.
template <class Qp, class Real>
PLIANT_FN Real largest_penalty(const Qp& qp, Real violation) {
  Real largest(0);
  for (const int i : qp.each_row()) {
    const Real force = min(violation * qp.unit[i] / qp.softness[i], qp.cap[i]) * qp.unit[i];
    grow(largest, where(finite(force), force));
  }
  return qp.team.max(largest);
}

/// The factor on δ where penalties push with this force: it stays halfway, in orders of magnitude,
/// between what they and the objective would ask for.
template <class Qp, class Real>
PLIANT_INLINE Real stiffer_for(const Qp& qp, Real force) {
  return min(sqrt(qp.stiffness * qp.length / force), Real(1));
}

template <class Real>
struct Balance {
  Real force;     ///< The size of the terms of stationarity.
  Real residual;  ///< Relative to that.
};

/// Sets `heavy` and `far` of the busy problems from their lightest variable, were it as large as
/// any.
template <class Qp, class Real = typename Qp::Real>
PLIANT_FN void find_heavy(Qp& qp) {
  constexpr double kRatio = 1e4;  // Up to this, one scale serves all variables.
  if (!qp.has_objective()) return;
  Real size(0);
  Real least_unit(kInfinity);
  Real largest_unit(0);
  for (const int j : qp.each_variable()) {
    grow(size, qp.x[j]);
    least_unit = min(qp.variable_unit(j), least_unit);
    largest_unit = max(qp.variable_unit(j), largest_unit);
  }
  size = max(qp.team.max(size), Real(1e-2) * qp.reach * qp.team.min(least_unit));
  update(qp.far, qp.busy, sqrt(Real(kRatio)) * size / qp.team.max(largest_unit));

  Real lightest(kInfinity);
  for (const int j : qp.each_variable()) {
    const Real force =
        max(abs(qp.stated.c[j]), qp.newton.q_diagonal[j] * size) * qp.variable_unit(j);
    update(lightest, force > Real(kEpsilon<double>) * qp.slope, min(force, lightest));
  }
  update(qp.heavy, qp.busy, Real(kRatio) * qp.team.min(lightest));
}

/// Sets the force of the Newton system from the iterate's products, and says how large it is. Less
/// than this share of what moves x by its `length` counts as no force.
template <class Qp, class Real = typename Qp::Real>
PLIANT_FN Balance<Real> weigh_forces(Qp& qp, double least = 1e-6) {
  Real residual(0);
  Real force(0);
  for (const int j : qp.each_variable()) {
    const Real unit = qp.variable_unit(j);
    qp.newton.force[j] = -qp.stationarity(j, qp.z);
    residual = max(min(abs(qp.newton.force[j] * unit), Real(kInfinity)), residual);  // NaN is inf.
    grow(force, (qp.has_objective() ? qp.newton.qx[j] : Real(0)) * unit);
    if (qp.sizes.bounded) grow(force, qp.z[qp.bound_row(j)] * unit);
  }
  Real of_rows(0);
  for (const int i : share(qp.team, qp.sizes.rows)) grow(of_rows, qp.z[i] * qp.unit[i]);
  residual = qp.team.max(residual);
  of_rows = qp.team.max(of_rows);
  force =
      max(max(qp.team.max(force), of_rows), max(qp.slope, Real(least) * qp.stiffness * qp.length));

  // Heavy forces leave their rounding in the residual. A precise system keeps it out of x. Any
  // other lets x absorb it, so that it is an error even where the residual is zero.
  const Mask<Real> heavy = force > qp.heavy;
  if (any(heavy)) {
    const Real rounding = Real(kEpsilon<Real>) * (qp.precise ? Real(-16) * force : of_rows);
    update(residual, heavy, max(residual + rounding, Real(0)));
    force = min(force, qp.heavy);
  }
  return {force, residual / force};
}

/// Sets `curvature` and `slope`. Without an objective, only the soft rows have curvature.
template <class Qp>
PLIANT_FN void size_up_objective(Qp& qp) {
  using Real = typename Qp::Real;
  Real largest(0);
  Real slope(0);
  if (qp.has_objective()) {
    for (const int j : qp.each_variable()) {
      const Real unit = qp.variable_unit(j);
      grow(largest, qp.newton.q_diagonal[j] * unit * unit);
      grow(slope, qp.stated.c[j] * unit);
    }
    qp.curvature = qp.team.max(largest);
    qp.slope = qp.team.max(slope);
    return;
  }
  Real smallest(kInfinity);
  for (const int i : qp.each_row()) {
    const Mask<Real> soft = qp.softness[i] > Real(0) && qp.cap[i] > Real(0);
    const Real curvature = qp.unit[i] * qp.unit[i] / qp.softness[i];
    largest = max(where(soft, curvature), largest);
    update(smallest, soft, min(curvature, smallest));
  }
  qp.curvature = positive_or(sqrt(qp.team.min(smallest)) * sqrt(qp.team.max(largest)), Real(1));
  qp.slope = slope;
}

/// As far as the rows force x from zero, or as the objective pulls it within them.
template <class Qp, class Real = typename Qp::Real>
PLIANT_FN Real reach_of(const Qp& qp) {
  Real forced(0);
  for (const int i : qp.each_row()) {
    grow(forced, where(qp.cap[i] > Real(0), clip(Real(0), qp.low[i], qp.high[i]) * qp.per_unit[i]));
  }
  forced = qp.team.max(forced);

  // Limits far beyond the others are stand-ins for infinity.
  const Real horizon = Real(1e4) * max(forced, Real(1));
  Real farthest(0);
  for (const int i : qp.each_row()) {
    const Real low = abs(qp.low[i]) * qp.per_unit[i];
    const Real high = abs(qp.high[i]) * qp.per_unit[i];
    farthest = max(max(where(low <= horizon, low), where(high <= horizon, high)), farthest);
  }
  farthest = qp.team.max(farthest);

  const Real pulled = where(qp.slope > Real(0), qp.slope / qp.curvature);
  const Real allowed = min(pulled, positive_or(farthest, select(finite(pulled), pulled, Real(1))));
  // Whether the limits hold x back is unknown: they may as well form a cone.
  const Real likely =
      select(finite(pulled), min(sqrt(allowed) * sqrt(pulled), Real(10) * allowed), allowed);
  constexpr double kTiny = std::same_as<Lane<Real>, double> ? 1e-100 : 0;
  const Real least = max(where(finite(pulled), Real(1e-20) * pulled), Real(kTiny));
  return max(positive_or(max(forced, likely), positive_or(farthest, Real(1))), least);
}

/// Poses a level for the chosen problems. Where rows are `shifted`, their limits may be zero but
/// for rounding, and say nothing about the size of x.
template <class Qp>
PLIANT_FN void pose(Qp& qp, Level level, typename Qp::Truth shifted) {
  using Real = typename Qp::Real;
  const Real infinity(kInfinity);
  qp.level = level;
  qp.busy = qp.chosen;
  for (const int i : qp.each_row()) {
    const Real compliance = qp.stated.compliance[i];
    if (level == Level::hard) {
      qp.softness[i] = Real(qp.is_bound(i) ? 0 : 1);
      qp.cap[i] = where(compliance == Real(0), infinity);
    } else if (level == Level::elastic) {
      qp.softness[i] = compliance;
      qp.cap[i] = where(!finite(qp.stated.cap[i]), infinity);
    } else {
      qp.softness[i] = qp.gamma * compliance;
      qp.cap[i] = qp.stated.cap[i];
    }
    update(qp.cap[i], qp.is_constant(i), Real(0));
  }
  size_up_objective(qp);
  qp.heavy = qp.far = infinity;
  update(qp.reach, qp.chosen, max(reach_of(qp), where(shifted, qp.reach)));
  set_length(qp, qp.chosen, qp.reach);
}

/// Poses the problem as it was stated. True for the problems that are still open.
struct PoseStated {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    qp.chosen = qp.open;
    pose(qp, Level::objective, everywhere<typename Qp::Real>(false));
    return qp.chosen;
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
