// Units for the variables and rows, and the sizes of a level's problem in those units.
#pragma once

#include "kernels/state.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Qp, class Real>
PLIANT_INLINE void set_unit(Qp& qp, int row, Real unit) {
  qp.unit[row] = unit;
  qp.per_unit[row] = reciprocal(unit);
}

/// Gives each variable the unit in which its curvature is one. A `measure` of the rows follows.
/// True for the problems whose units need balancing: in a hurry, only if some variable has none.
struct SeedUnits {
  bool careful;
  bool from_objective;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real* diagonal = qp.newton.q_diagonal;
    Real largest(0);
    for (const int j : qp.each_variable()) largest = max(diagonal[j], largest);
    largest = positive_or(qp.team.max(largest), Real(1));
    Mask<Real> flat = everywhere<Real>(careful);
    for (const int j : qp.each_variable()) {
      const Mask<Real> curved = diagonal[j] > Real(1e-20) * largest;
      const Real curvature = select(curved, diagonal[j], largest);
      flat = flat || !curved;
      set_unit(qp, qp.bound_row(j), from_objective ? reciprocal(sqrt(curvature)) : Real(1));
      qp.newton.dx[j] = qp.variable_unit(j);
    }
    for (const int i : share(qp.team, qp.sizes.rows)) {
      qp.unit[i] = qp.per_unit[i] = qp.newton.dz[i] = Real(1);
    }
    qp.busy = qp.open;
    qp.refining = qp.open && anywhere<Real>(qp.team, flat);
    return qp.refining;
  }
};

/// One pass of Ruiz's equilibration of [Q, Jᵀ; J, 0], after a `measure`. Q counts by its diagonal,
/// which bounds the rest, and only against itself, so that the objective's scale does not matter.
struct BalanceUnits {
  bool with_objective;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    Real curvature(0);
    for (const int j : qp.each_variable()) grow(curvature, v.q_diagonal[j] * v.dx[j] * v.dx[j]);
    curvature = positive_or(qp.team.max(curvature), Real(1));

    for (const int j : qp.each_variable()) {
      const Real of_rows = v.force[j] * v.dx[j];
      const Real of_objective = v.q_diagonal[j] * v.dx[j] * v.dx[j] / curvature;
      const Real norm = with_objective ? max(of_objective, of_rows) : of_rows;
      update(v.dx[j], qp.refining,
             v.dx[j] / sqrt(positive_or(norm, positive_or(of_objective, Real(1)))));
      set_unit(qp, qp.bound_row(j), v.dx[j]);
    }
    for (const int i : share(qp.team, qp.sizes.rows)) {
      set_unit(qp, i, qp.unit[i] * sqrt(positive_or(v.push[i] * v.dz[i], Real(1))));
      v.dz[i] = qp.per_unit[i];
    }
  }
};

/// Gives each row the unit of its largest term, after a `measure`.
struct SetRowUnits {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    for (const int i : share(qp.team, qp.sizes.rows)) {
      set_unit(qp, i, positive_or(qp.newton.push[i], Real(1)));
    }
  }
};

/// Sets `length` and `stiffness` from the largest entry of x.
template <class Qp, class Real>
PLIANT_INLINE void set_length(Qp& qp, Mask<Real> mask, Real largest) {
  const Real length = max(largest, Real(1e-2) * qp.reach);
  update(qp.length, mask, length);
  update(qp.stiffness, mask, positive_or(max(qp.slope / length, qp.curvature), Real(1)));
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
    const Mask<Real> soft = qp.softness[i] > Real(0) && qp.grip[i] > Real(0);
    const Real curvature = qp.unit[i] * qp.unit[i] / qp.softness[i];
    largest = max(where(soft, curvature), largest);
    update(smallest, soft, min(curvature, smallest));
  }
  qp.curvature = positive_or(sqrt(qp.team.min(smallest)) * sqrt(qp.team.max(largest)), Real(1));
  qp.slope = slope;
}

/// Sets `reach`: as far as the rows force x from zero, or as the objective pulls it within them.
template <class Qp>
PLIANT_FN void size_up_solution(Qp& qp) {
  using Real = typename Qp::Real;
  Real forced(0);
  for (const int i : qp.each_row()) {
    grow(forced,
         where(qp.grip[i] > Real(0), clip(Real(0), qp.low[i], qp.high[i]) * qp.per_unit[i]));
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
  const Real reach = max(positive_or(max(forced, likely), positive_or(farthest, Real(1))), least);
  // A shift leaves limits that are zero but for rounding, and say nothing.
  qp.reach = select(qp.hard_conflict || qp.elastic_conflict, max(reach, qp.reach), reach);
  set_length(qp, qp.open, qp.reach);
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
