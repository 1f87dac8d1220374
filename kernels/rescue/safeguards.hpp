// The interior path watches its progress, refines its steps, adapts its regularisation, and looks
// out for conflicts.
#pragma once

#include "kernels/rescue/interior.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

// Relative errors at which the path may stop.
inline constexpr double kPathAccuracy = 1e-10;
inline constexpr double kFullAccuracy = 1e-14;

// It has stalled if no residual that matters falls by kProgress within so many steps.
inline constexpr double kProgress = 0.6;
inline constexpr double kPatience = 20;
inline constexpr double kLatePatience = 10;     ///< Once within kPathAccuracy.
inline constexpr double kTroubledPatience = 6;  ///< Once the linear solves lack digits.

/// A conflict is suspected once no feasible point lies within this multiple of `length`.
inline constexpr double kConflictRadius = 1e3;

// Relative residuals of a linear solve: enough, a reason for more regularisation, and useless.
inline constexpr double kStepAccuracy = 1e-8;
inline constexpr double kStepTrouble = 1e-3;
inline constexpr double kStepFailure = 1e-2;

inline constexpr double kLeastRegularisation = 1e-14;
inline constexpr double kMostRegularisation = 1e-6;

/// Sets the iterate's relative errors from its products, and keeps it if it is the best.
struct Assess {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Path<Real>& path, Interior<Real>& interior) const {
    find_heavy(qp);
    set_length(qp, qp.busy, largest_variable(qp, qp.x));
    const Balance<Real> dual = weigh_forces(qp, qp.precise && !qp.has_objective() ? 1e-12 : 1e-6);
    update(interior.force, qp.busy, dual.force);
    // Rounding is not a residual to remove.
    const auto beyond = [&](Real residual, Real rounding) {
      return qp.coarse() ? max(residual - rounding, Real(0)) : residual;
    };
    update(interior.dual, qp.busy, beyond(dual.residual, dual_rounding(qp, dual)));
    Real residual(0);
    for (const int i : qp.each_row()) {
      if (path.uses[i] & kEquality) {
        grow(residual,
             where(is_equality(qp, i), (qp.elastic_value(i) - qp.high[i]) * qp.per_unit[i]));
      }
      path.each_side(i, [&](const Pair<Real>& side, const Pair<Real>* cap, Real sigma) {
        const Real z = side.z;
        const Real s = side.s;
        const Real limit = limit_of(qp, i, sigma);
        Real miss = fma(-qp.softness[i], z, sigma * (qp.newton.value[i] - limit)) + s;
        if (cap) miss = miss - cap->s;
        // The room to a far limit has a rounding error that says nothing about x.
        grow(residual, where(z > Real(0) && abs(miss) > Real(1e-12) * s, miss * qp.per_unit[i]));
      });
    }
    update(interior.primal, qp.busy,
           beyond(qp.team.max(residual) / qp.length, primal_rounding(qp)));
    update(interior.error, qp.busy,
           max(max(path.mu * path.pairs / (interior.force * qp.length),
                   Real(kPathAccuracy / kConsistent<Real>) * interior.primal),
               interior.dual));

    const Mask<Real> better = qp.busy && interior.error < interior.best_error;
    update(interior.best_error, better, interior.error);
    copy_point(qp, better, Point<Real>{qp.x, qp.z}, interior.best);
  }
};

/// Whether the multipliers nearly prove that no feasible point is near: Jᵀz ≈ 0 and Σ z·limit < 0.
template <class Qp>
PLIANT_FN typename Qp::Truth smells_of_conflict(const Qp& qp) {
  using Real = typename Qp::Real;
  Real support(0);
  Real imbalance(0);
  for (const int i : qp.each_row()) {
    const Real z = qp.z[i];
    const Mask<Real> yields = qp.softness[i] > Real(0) || finite(qp.cap[i]);
    const Real limit =
        select(yields, qp.newton.value[i], select(z > Real(0), qp.high[i], qp.low[i]));
    support = support + where(z != Real(0), z * limit);
  }
  for (const int j : qp.each_variable()) {
    const Real net = qp.newton.reaction[j] + (qp.sizes.bounded ? qp.z[qp.bound_row(j)] : Real(0));
    imbalance = fma(abs(net), qp.variable_unit(j), imbalance);
  }
  support = qp.team.sum(support);
  imbalance = qp.team.sum(imbalance);
  const Real radius(qp.precise && !qp.coarse() ? 1e-2 / qp.rounding() : kConflictRadius);
  return -support > radius * imbalance * qp.length;
}

/// Stops the path when it has arrived or makes no progress.
struct Review {
  bool watch_for_conflict;

  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, const Path<Real>& path, Interior<Real>& interior,
                                  const Conflict<Real>& conflict,
                                  const Answer<Real>& answer) const {
    Mask<Real> progress = everywhere<Real>(false);
    const auto watch = [&](Real& least, Real now, Real relative) {
      const Mask<Real> falls = now < Real(kProgress) * least;
      update(least, falls, now);
      progress = progress || (falls && relative > max(Real(1e-3) * interior.error, Real(1e-20)));
    };
    watch(interior.least_mu, path.mu, path.mu * path.pairs / (interior.force * qp.length));
    watch(interior.least_primal, interior.primal * qp.length, interior.primal);
    watch(interior.least_dual, interior.dual * interior.force, interior.dual);
    interior.patience = where(!progress, interior.patience + Real(1));

    // A least violation is as sensitive to x as a gradient is, so it needs every digit.
    const Mask<Real> plain = everywhere<Real>(qp.has_objective()) && !conflict.elastic;
    const Mask<Real> close = interior.best_error < Real(kPathAccuracy);
    const Mask<Real> accurate = (plain && close) || interior.best_error < Real(kFullAccuracy);
    const Mask<Real> arrived = qp.has_objective() ? accurate && answer.score < Real(1) : accurate;
    const Mask<Real> stalled =
        interior.patience >= select(interior.least_regularisation > Real(0),
                                    Real(kTroubledPatience),
                                    select(close, Real(kLatePatience), Real(kPatience)));
    qp.busy = qp.busy && !arrived && !stalled && interior.error < Real(kInfinity);
    if (watch_for_conflict) {
      const Mask<Real> unmet =
          qp.busy && interior.primal > Real(kConsistent<Real>) && !answer.settled();
      const Mask<Real> suspect = smells_of_conflict(qp) && unmet;
      qp.busy = qp.busy && !suspect;
    }
    return qp.busy;
  }
};

/// The size of a right-hand side, as a length.
template <class Qp>
PLIANT_FN auto right_side_size(const Qp& qp) {
  using Real = typename Qp::Real;
  const Newton<Real>& v = qp.newton;
  Real size(0);
  Real poison(0);  // Zero, unless something is not finite.
  const auto include = [&](Real entry) {
    grow(size, entry);
    poison = fma(entry, Real(0), poison);
  };
  for (const int j : qp.each_variable()) include(v.force[j] * qp.variable_unit(j) / qp.stiffness);
  for (const int i : qp.each_row()) {
    include(over(v.push[i], fma(v.weight[i], qp.unit[i], qp.stiffness * qp.per_unit[i])));
  }
  return qp.team.max(size) + qp.team.sum(poison);
}

struct BeginRefinement {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Interior<Real>& interior) const {
    for (const int j : qp.each_variable()) {
      interior.right.x[j] = qp.newton.force[j];
      interior.kept.x[j] = Real(0);
    }
    for (const int i : qp.each_row()) {
      interior.right.z[i] = qp.newton.push[i];
      interior.kept.z[i] = Real(0);
    }
    interior.step_size = right_side_size(qp);
    interior.step_error = Real(kInfinity);
    interior.refining = qp.busy;
  }
};

/// The last solve corrects the step that was kept.
struct AddCorrection {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, const Interior<Real>& interior) const {
    for (const int j : qp.each_variable()) qp.newton.dx[j] = qp.newton.dx[j] + interior.kept.x[j];
    for (const int i : qp.each_row()) qp.newton.dz[i] = qp.newton.dz[i] + interior.kept.z[i];
  }
};

/// Leaves the step's residual as the next right-hand side, and keeps the step if it is the best.
struct ReviewStep {
  template <class Qp, class Real>
  PLIANT_FN Mask<Real> operator()(Qp& qp, Interior<Real>& interior) const {
    const Newton<Real>& v = qp.newton;
    for (const int j : qp.each_variable()) {
      Real applied = fma(v.damping[j], v.dx[j], v.reaction[j]);
      if (qp.has_objective()) applied = applied + v.qx[j];
      if (qp.sizes.bounded) applied = applied + v.dz[qp.bound_row(j)];
      v.force[j] = interior.right.x[j] - applied;
    }
    for (const int i : qp.each_row())
      v.push[i] = fma(v.weight[i], v.value[i], interior.right.z[i]) - v.dz[i];

    // The rounding of this residual would dwarf the error of a precise solve.
    const Real error = Real(qp.precise ? 0 : 1) * right_side_size(qp);
    const Mask<Real> better = interior.refining && error < interior.step_error;
    copy_point(qp, better, Point<Real>{v.dx, v.dz}, interior.kept);
    interior.refining = better && error < Real(0.3) * interior.step_error &&
                        error > Real(kStepAccuracy) * interior.step_size;
    update(interior.step_error, better, error);
    return interior.refining;
  }
};

/// Restores the best step. The regularisation rises if that is inaccurate, and falls where it is
/// what holds a residual up.
struct EndRefinement {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path, Interior<Real>& interior) const {
    const Newton<Real>& v = qp.newton;
    const Real least = path.delta / qp.stiffness;
    Real damped(0);
    Real yielded(0);
    for (const int j : qp.each_variable()) {
      v.dx[j] = interior.kept.x[j];
      grow(damped, v.damping[j] * v.dx[j] * qp.variable_unit(j));
    }
    for (const int i : qp.each_row()) {
      v.dz[i] = interior.kept.z[i];
      grow(yielded,
           (regularised_softness(qp, path, i, least) - qp.softness[i]) * v.dz[i] * qp.per_unit[i]);
    }
    const Mask<Real> trouble = !(interior.step_error <= Real(kStepTrouble) * interior.step_size);
    update(interior.least_regularisation, trouble,
           min(Real(3) * sqrt(path.rho * path.delta), Real(1e-9)));
    const Mask<Real> room = path.rho * path.delta > interior.least_regularisation *
                                                        interior.least_regularisation * Real(10);

    // A failed step is taken only if more regularisation is not to be had.
    interior.refining =
        qp.busy && (interior.step_error <= Real(kStepFailure) * interior.step_size ||
                    path.rho * path.delta > Real(1e-14));
    const auto adapt = [&](Real& amount, Mask<Real> holds_up) {
      const Real factor = select(trouble, Real(30),
                                 select(holds_up && room, Real(qp.precise ? 0.01 : 0.1), Real(1)));
      amount = clip(
          amount * factor,
          Real(qp.precise ? kLeastRegularisation * kLeastRegularisation : kLeastRegularisation),
          Real(kMostRegularisation));
    };
    const auto noticeable = [&](Real residual) {
      return select(residual > Real(qp.rounding()),
                    Real(1e-2) * max(residual, Real(1e-2) * interior.error), Real(kInfinity));
    };
    adapt(path.rho, qp.team.max(damped) > noticeable(interior.dual) * interior.force);
    adapt(path.delta, qp.team.max(yielded) > noticeable(interior.primal) * qp.length);
    qp.busy = qp.busy && interior.step_error < Real(kInfinity);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
