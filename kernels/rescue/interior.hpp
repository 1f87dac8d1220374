// Mehrotra's interior-point method, on the pairs and the Newton system of the path. It never leaves
// s, z > 0, so it cannot start warm, but it converges on problems of any condition.
#pragma once

#include "kernels/path/newton.hpp"
#include "kernels/path/start.hpp"
#include "kernels/verdict/answer.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Real>
struct Interior {
  Point<Real> best;   ///< On this level's path.
  Point<Real> right;  ///< The right-hand side, while a step is refined.
  Point<Real> kept;   ///< The best step so far.

  Real force;                               ///< The size of the terms of stationarity.
  Real primal;                              ///< The iterate's residual, relative to `length`,
  Real dual;                                ///< and relative to `force`.
  Real error;                               ///< The worst of those and of complementarity.
  Real best_error;                          ///< Of `best`.
  Real least_mu, least_primal, least_dual;  ///< So far on this path, and not relative.
  Real patience;                            ///< Steps since one of them fell.

  Mask<Real> refining;        ///< The linear solve is still improving.
  Real step_error;            ///< Its residual,
  Real step_size;             ///< and the size of its right-hand side.
  Real least_regularisation;  ///< Raised whenever a linear solve fails.

  Real last_length;  ///< Where the last path ended,
  Real last_force;   ///< and the last of the objective.

  Real softening;  ///< The gamma of the last resort. Zero until a conflict is proven.

  PLIANT_FN constexpr void carve(const Carver<Real>& take) {
    best = take.point();
    right = take.point();
    kept = take.point();
  }
};

/// The mean distance to the limits, without those that stand in for infinity.
template <class Qp>
PLIANT_FN auto mean_room(const Qp& qp, double horizon) {
  using Real = typename Qp::Real;
  Real total(0);
  Real count(0);
  const auto include = [&](int i, Real limit) {
    const Real room = abs(limit - qp.newton.value[i]) * qp.per_unit[i];
    const Mask<Real> counts = qp.cap[i] > Real(0) && room < Real(horizon) * qp.reach;
    total = total + where(counts, room);
    count = count + where(counts, Real(1));
  };
  for (const int i : qp.each_row()) {
    include(i, qp.low[i]);
    include(i, qp.high[i]);
  }
  return over(qp.team.sum(total), qp.team.sum(count));
}

/// An interior start must dominate the solution, but multipliers that start too large may stay so.
struct StartInterior {
  bool again;  ///< The path has failed on this objective before.

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path, Interior<Real>& interior,
                            const Conflict<Real>& conflict, const Answer<Real>& answer) const {
    constexpr double kMostForce = 1e8;  // Of the objective's, which the regularisation follows.
    constexpr double kFarFromTolerance = 1e4;  // More than rounding accounts for.
    const Real forced = max(largest_violation(qp), Real(1e-3) * qp.reach);
    Real tau =
        Real(3) * max(max(forced, qp.reach), Real(0.1) * mean_room(qp, qp.precise ? 1e13 : 1e8));
    Real force = max(largest_gradient(qp), Real(0.1) * qp.curvature * forced);
    const Real most =
        Real(qp.precise ? kMostForce * kMostForce : kMostForce) * max(force, qp.slope);
    force = clip(largest_penalty(qp, forced), force, most);
    // A failure that no conflict explains: the rows nearly conflict, and the start was too small.
    const Mask<Real> steep = everywhere<Real>(again) && !conflict.proven();
    if (qp.precise) {
      update(tau, steep, Real(1e2) * max(tau, interior.last_length));
      update(force, steep, Real(1e4) * max(max(force, interior.last_force), qp.curvature * tau));
    } else {
      update(force, steep && answer.score > Real(kFarFromTolerance), most);
    }
    path.first_room = tau;
    path.first_force = positive_or(force, tau);

    // With less damping, the barrier would push x far along any ray of solutions.
    path.rho = Real(max(1e-9, 0.1 * qp.rounding()));
    path.delta = qp.precise && !qp.coarse() ? Real(1e-20) : path.rho;
    interior.best_error = Real(kInfinity);
    interior.least_mu = interior.least_primal = interior.least_dual = Real(kInfinity);
    interior.least_regularisation = interior.patience = Real(0);
  }
};

/// Reads the predicted step, and sets the right-hand side of the corrector.
struct Predict {
  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path) const {
    Real widest(0.5);
    Real cross(0);
    for (const int i : qp.each_row()) {
      share_step(qp, path, i);
      path.each_pair(i, [&](Pair<Real>& pair) {
        widest = max(abs(pair.q + Real(0.5)), widest);
        pair.aim = Real(0);
        cross = fma(pair.s * pair.z, fma(pair.q, pair.q, pair.q), cross);
      });
    }
    const Real step = min(reciprocal(qp.team.max(widest) + Real(0.5)), Real(1));
    const Real kept = Real(1) - step - step * step * over(qp.team.sum(cross), path.pairs * path.mu);
    const Real shrink = clip(kept, Real(0), Real(1));
    const Real target = shrink * shrink * shrink * path.mu;

    // s·z·aim = target − ds·dz. A prediction that could not go far is not trusted as much.
    const Real trust = min(Real(2) * step, Real(1));
    for (const int i : qp.each_row()) {
      correct_row(qp, path, i, [&](const Pair<Real>& pair) {
        return fma(trust, fma(pair.q, pair.q, pair.q), over(target, pair.s * pair.z));
      });
    }
  }
};

/// Takes the corrected step, with one length for x and the rooms and another for the multipliers.
///
/// A few pairs should not hold all the others back. So a step may go `overshoot` times as far as
/// the first of them allows, and none shrinks to less than `floor` of itself. That leaves a
/// residual for the next step, and can keep the path from converging.
struct Advance {
  bool may_overshoot;

  template <class Qp, class Real>
  PLIANT_FN void operator()(Qp& qp, Path<Real>& path, Interior<Real>& interior) const {
    constexpr double kToBoundary = 0.99;
    const bool bold = may_overshoot && !qp.precise;
    const double overshoot = bold ? 1.2 : 1;
    const double floor = bold ? 0.01 : 0;
    Real fall(kToBoundary);
    Real dual_fall(kToBoundary);
    for (const int i : qp.each_row()) {
      share_step(qp, path, i);
      path.each_pair(i, [&](Pair<Real>& pair) {
        pair.aim = where(pair.z > Real(0), pair.aim - Real(1) - pair.q);
        fall = max(-pair.aim, fall);
        dual_fall = max(-pair.q, dual_fall);
      });
    }

    // An inaccurate step is not taken.
    const Real longest(overshoot * kToBoundary);
    Real step = where(interior.refining, min(longest / qp.team.max(fall), Real(1)));
    Real dual_step = where(interior.refining, min(longest / qp.team.max(dual_fall), Real(1)));
    // Two lengths are quicker, but leave a residual of Q dx that may never go.
    if (qp.precise) step = dual_step = min(step, dual_step);

    Real products(0);
    for (const int j : qp.each_variable()) {
      update(qp.x[j], qp.busy, fma(step, qp.newton.dx[j], qp.x[j]));
    }
    for (const int i : qp.each_row()) {
      path.each_pair(i, [&](Pair<Real>& pair) {
        pair.s = pair.s * max(fma(step, pair.aim, Real(1)), Real(floor));
        pair.z = pair.z * max(fma(dual_step, pair.q, Real(1)), Real(floor));
        products = fma(pair.s, pair.z, products);
      });
      Real z = free_multiplier(qp, path, i, dual_step);
      path.each_side(i, [&](const Pair<Real>& side, const Pair<Real>* /*cap*/, Real sigma) {
        z = fma(sigma, side.z, z);
      });
      update(qp.z[i], qp.busy, z);
    }
    path.mu = over(qp.team.sum(products), path.pairs);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
