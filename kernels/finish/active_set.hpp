// The finish solves an active set exactly.
//
// Active rows are held by a stiff spring. Repeated solves with one factorisation move its anchor
// (the method of multipliers), which removes its bias and the rounding errors together.
#pragma once

#include "kernels/finish/effort.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Real>
struct Finish {
  Real* active;     ///< 0 free, ±1 held at a limit, ±2 past it and at the cap.
  Real* previous;   ///< The last multipliers that had their signs.
  Real* last_step;  ///< Of the multipliers.

  Mask<Real> exact;     ///< It has found the level's active set.
  Mask<Real> refining;  ///< The solves are still improving.
  Mask<Real> flat;      ///< Nothing determines some of x.
  Real rho;             ///< The damping, relative to `stiffness`.
  Real delta;           ///< The give of the spring, relative to 1/`stiffness`,
  Real give;            ///< and in units.
  Balance<Real> dual;
  Real primal;  ///< The held rows' residual, relative to `length`.
  Real error;   ///< The larger of the two residuals, before the last solve.
  Real solves;  ///< Of this active set,
  Real steps;   ///< and of this factorisation.
  Real stride;  ///< The multiple of the next solve to take.
  Real moved;   ///< How far the last one took x, relative to `length`. Only in float32.

  Real exchanges_left;
  Real push;  ///< What the exchanged row is out of balance by.

  PLIANT_FN constexpr void carve(const Carver<Real>& take) {
    active = take.rows();
    previous = take.rows();
    last_step = take.rows();
  }

  template <class Qp>
  [[nodiscard]] PLIANT_INLINE Mask<Real> holds(const Qp& qp, int i) const {
    return abs(active[i]) == Real(1) && qp.cap[i] > Real(0);
  }

  template <class Qp>
  [[nodiscard]] PLIANT_INLINE Real touched_limit(const Qp& qp, int i) const {
    return select(active[i] > Real(0), qp.high[i], qp.low[i]);
  }

  /// The nearest multiplier that a row's place in the active set allows.
  template <class Qp>
  [[nodiscard]] PLIANT_INLINE Real allowed(const Qp& qp, int i, Real z) const {
    const Real side = active[i];
    const Real cap = qp.cap[i];
    const Mask<Real> either_way = qp.low[i] == qp.high[i] && side != Real(0);
    const Real within = clip(z, where(either_way || side < Real(0), -cap),
                             where(either_way || side > Real(0), cap));
    return qp.sizes.capped ? select(abs(side) == Real(2), Real(0.5) * side * cap, within) : within;
  }

  /// A row's weight in the Newton system, where the spring has this give.
  template <class Qp>
  [[nodiscard]] PLIANT_INLINE Real weight(const Qp& qp, int i, Real spring) const {
    return where(holds(qp, i), reciprocal(max(spring * qp.unit[i] * qp.unit[i], qp.softness[i])));
  }
};

/// The active set is the rows with a multiplier of more than `least`, in units.
template <class Qp, class Real>
PLIANT_FN void read_active_set(const Qp& qp, Finish<Real>& finish, Mask<Real> mask, Real least) {
  for (const int i : qp.each_row()) {
    const Real size = abs(qp.z[i]);
    const Real rank =
        select(size >= Real(1 - kOneSolve<double>) * qp.stated.cap[i], Real(2), Real(1));
    update(finish.active[i], mask, where(size * qp.unit[i] > least, rank * sign(qp.z[i])));
  }
}

/// Reads the active set of the chosen problems off their multipliers. Those of a `warm` start may
/// be an interior point's, which are nowhere zero; then the negligible ones count as zero.
struct ReadActiveSet {
  bool warm;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    Real least(0);
    if (warm) {
      Mask<Real> zero = everywhere<Real>(false);
      for (const int i : qp.each_row()) {
        zero = zero || (qp.z[i] == Real(0) && (finite(qp.low[i]) || finite(qp.high[i])));
      }
      const Mask<Real> interior = !qp.team.any(zero);
      if (any(interior)) least = where(interior, Real(1e-7) * largest_multiplier(qp, qp.z));
    }
    read_active_set(qp, finish, qp.chosen, least);
  }
};

/// Puts the variables whose bounds are active exactly on them.
template <class Qp, class Real>
PLIANT_FN void snap_to_bounds(Qp& qp, const Finish<Real>& finish, Mask<Real> mask) {
  if (!qp.sizes.bounded) return;
  qp.team.sync();
  for (const int j : qp.each_variable()) {
    const int i = qp.bound_row(j);
    update(qp.x[j], mask && finish.holds(qp, i), finish.touched_limit(qp, i));
  }
}

/// The least x is measured in units, but with no variable weighing less than this. A column of
/// noise in least squares has a huge unit, and must not take its share of the work.
template <class Qp, class Real = typename Qp::Real>
PLIANT_FN Real least_weight(const Qp& qp) {
  Real largest(0);
  for (const int j : qp.each_variable()) grow(largest, qp.newton.q_diagonal[j]);
  return over(Real(qp.criteria.data_eps) * qp.team.max(largest), qp.curvature);
}

/// Sets up the Newton system of the active set.
struct HoldActiveRows {
  Effort effort;
  bool may_exchange;

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Finish<Real>& finish) const {
    const Newton<Real>& v = qp.newton;
    if (!any(qp.busy)) return qp.busy;
    if (effort != Effort::least) find_heavy(qp);
    set_length(qp, qp.busy, largest_variable(qp, qp.x));
    finish.give = finish.delta / qp.stiffness;
    if (any(qp.gamma > Real(0)) || qp.sizes.capped) {
      const Real force = min(largest_multiplier(qp, qp.z), largest_penalty(qp, qp.length));
      const Mask<Real> penalised = qp.gamma > Real(0) || everywhere<Real>(qp.sizes.capped);
      update(finish.give, penalised, finish.give * stiffer_for(qp, Real(0.1) * force));
    }

    const Real noise = effort == Effort::least ? least_weight(qp) : Real(0);
    const Real damping = finish.rho * (effort == Effort::free ? qp.curvature : qp.stiffness);
    for (const int j : qp.each_variable()) {
      v.damping[j] =
          fma(damping, max(qp.per_variable_unit(j) * qp.per_variable_unit(j), noise), qp.haze(j));
    }
    // A bound only adds to the diagonal, so any stiffness is safe, unless it is to be taken out.
    const Real of_bound = may_exchange ? finish.give : Real(1e-30) / qp.stiffness;
    for (const int i : qp.each_row()) {
      Real side = where(finite(finish.touched_limit(qp, i)), finish.active[i]);
      update(side, side == Real(0) && qp.low[i] == qp.high[i], Real(1));
      update(side, !finite(qp.cap[i]), sign(side));
      update(finish.active[i], qp.busy, side);
      update(qp.z[i], qp.busy, finish.allowed(qp, i, qp.z[i]));
      finish.previous[i] = qp.z[i];
      v.weight[i] = finish.weight(qp, i, qp.is_bound(i) ? of_bound : finish.give);
    }
    snap_to_bounds(qp, finish, qp.busy);
    finish.exchanges_left = Real(effort == Effort::free ? 16 : 32);  // As dear as the next stage.
    return qp.busy;
  }
};

/// True for the problems that may factorise, and so begin to solve.
struct BeginSolves {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Finish<Real>& finish) const {
    qp.count_factorisation();
    finish.refining = qp.busy;
    finish.error = Real(kInfinity);
    finish.solves = finish.steps = finish.moved = Real(0);
    finish.stride = Real(1);
    return qp.busy;
  }
};

/// Sets the right-hand side from the iterate's products. True while another solve would help.
struct ActiveResiduals {
  Effort effort;

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Finish<Real>& finish) const {
    const Newton<Real>& v = qp.newton;
    const Real largest = largest_variable(qp, qp.x);
    set_length(qp, finish.refining, largest);
    Balance<Real> dual = weigh_forces(qp, qp.has_objective() ? 1e-6 : 1e-12);
    // Rounding x to float32 leaves a residual that hides an error along a weak curvature. Only the
    // steps show it.
    if (!kFloat64<Real>) dual.residual = max(Real(0.05) * finish.moved, dual.residual);
    update(finish.dual.force, finish.refining, dual.force);
    update(finish.dual.residual, finish.refining, dual.residual);
    Real residual(0);
    for (const int i : qp.each_row()) {
      const Real miss =
          where(v.weight[i] > Real(0), qp.elastic_value(i) - finish.touched_limit(qp, i));
      v.push[i] = v.weight[i] * miss;
      Real term = abs(v.value[i]);
      if (!kFloat64<Real>) term = fma(qp.softness[i], abs(qp.z[i]), term);  // The rounding of z.
      const Real beyond_rounding = fma(Real(-4 * kEpsilon<Real>), term, abs(miss));
      residual = max(beyond_rounding * qp.per_unit[i], residual);
    }
    residual = qp.team.max(residual);
    if (!kFloat64<Real>) residual = fma(Real(-2 * kEpsilon<Real>), largest, residual);  // Of x.
    update(finish.primal, finish.refining, residual / qp.length);

    const Real error = max(finish.primal, finish.dual.residual);
    const Patience patience = patience_of(qp, effort);
    const Mask<Real> inexact =
        error > Real(patience.enough) || finish.solves < Real(patience.least);
    const Mask<Real> falling =
        finish.solves < Real(patience.unjudged) || error < Real(patience.fall) * finish.error;
    const Mask<Real> was_refining = finish.refining && finish.stride > Real(0);
    finish.refining = was_refining && inexact && falling && finish.solves < Real(patience.most);

    // A residual that stays has no solution. Every solve has answered it with the same step, which
    // in coarse data leads far along a dependence or a flat direction. All of them are taken back.
    if (qp.coarse() && kFloat64<Real>) {
      const Mask<Real> unmet = finish.primal > finish.dual.residual;
      const Mask<Real> drifts = was_refining && !falling && error > Real(0.75) * finish.error &&
                                error > Real(kConsistent<Real>) &&
                                (unmet || finish.dual.residual <= dual_rounding(qp, finish.dual));
      update(finish.stride, drifts, -finish.steps);
      finish.refining = finish.refining || drifts;
    }
    finish.error = error;
    finish.solves = finish.solves + Real(1);
    finish.steps = finish.steps + Real(1);
    return finish.refining;
  }
};

struct TakeWholeStep {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Finish<Real>& finish) const {
    const Newton<Real>& v = qp.newton;
    for (const int j : qp.each_variable())
      update(qp.x[j], finish.refining, fma(finish.stride, v.dx[j], qp.x[j]));
    for (const int i : qp.each_row()) {
      update(finish.last_step[i], finish.refining, where(v.weight[i] > Real(0), v.dz[i]));
      update(qp.z[i], finish.refining, fma(finish.stride, finish.last_step[i], qp.z[i]));
    }
    if (!kFloat64<Real>) finish.moved = largest_variable(qp, v.dx) / qp.length;
    snap_to_bounds(qp, finish, finish.refining);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
