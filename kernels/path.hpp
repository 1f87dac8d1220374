// Following the smoothed path towards τ = 0, by a predictor and a corrector on one factorisation.
// The regularisation is proximal: it shortens steps, and does not move the solution.
#pragma once

#include "kernels/ncp.hpp"
#include "kernels/scaling.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

inline constexpr double kToBoundary = 0.99;  ///< The share of the way to s·z = 0 that a step takes.
inline constexpr double kOptimism = 1.3;  ///< The quick path's steps outdo the predictor's by this.

// The quick path stops once the fourth powers of the pairs' distances from q = 0 or −1 sum to this,
// so a few doubtful rows are left to the finish. Otherwise it stops when μ has fallen or grown by
// these factors, or after so many steps.
inline constexpr double kClearEnough = 0.05;
inline constexpr double kLeastMu = 1e-6;
inline constexpr double kMostMu = 1e4;
inline constexpr double kQuickSteps = 30;

/// A row that still gives this much then, relative to `length`, may be in conflict.
inline constexpr double kSuspectGive = 1e-3;

/// A row's softness, raised to its regularisation.
template <class Qp, class Real>
PLIANT_INLINE Real regularised_softness(const Qp& qp, int i, Real least) {
  return max(least * qp.give[i], qp.softness[i]);
}

/// Sets up the Newton system, with the right-hand side of a step to τ = 0.
struct Linearise {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    qp.busy = qp.busy && qp.may_iterate();
    qp.iterations = qp.iterations + where(qp.busy, Real(1));
    set_length(qp, qp.busy, largest_variable(qp, qp.x));

    const Real damping = qp.rho * qp.stiffness;
    for (const int j : qp.each_variable()) {
      v.force[j] = -qp.stationarity(j, qp.z);
      v.damping[j] = damping * qp.per_variable_unit(j) * qp.per_variable_unit(j);
    }
    const Real least = qp.delta / qp.stiffness;
    for (const int i : qp.each_row()) linearise_row(qp, i, regularised_softness(qp, i, least));
    return qp.busy;
  }

 private:
  template <class Qp, class Real>
  PLIANT_INLINE static void linearise_row(Qp& qp, int i, Real softness) {
    Real weight(0);
    Real push(0);
    if (qp.uses[i] & kEquality) {
      const Mask<Real> equality = is_equality(qp, i);
      weight = where(equality, reciprocal(softness));
      push = where(equality, weight * (qp.elastic_value(i) - qp.high[i]));
    }
    each_side(qp, i, [&](const Side<Real>& side, Real sigma, Real limit) {
      const Real z = side.limit.z[i];
      const Mask<Real> present = z > Real(0);
      Real give = softness;
      if (qp.uses[i] & kCap) give = give + over(side.cap.s[i], side.cap.z[i]);
      side.weight[i] = where(present, z * reciprocal(fma(give, z, side.limit.s[i])));
      side.offset[i] =
          where(present, fma(-qp.softness[i], z, sigma * (qp.newton.value[i] - limit)));
      weight = weight + side.weight[i];
      push = fma(sigma * side.weight[i], side.offset[i], push);
    });
    qp.newton.weight[i] = weight;
    qp.newton.push[i] = push;
  }
};

/// Ends the quick path for the problems of the mask. They take the whole predicted step, and keep
/// the multipliers that it does not take away.
template <class Qp>
PLIANT_FN void stop_at_guess(Qp& qp, typename Qp::Truth mask) {
  using Real = typename Qp::Real;
  const Newton<Real>& v = qp.newton;
  const Real least = qp.delta / qp.stiffness;
  Real yielded(0);
  for (const int j : qp.each_variable()) update(qp.x[j], mask, qp.x[j] + v.dx[j]);
  for (const int i : qp.each_row()) {
    Real z = qp.uses[i] & kEquality ? where(is_equality(qp, i), qp.z[i] + v.dz[i]) : Real(0);
    each_side(qp, i, [&](const Side<Real>& side, Real sigma, Real /*limit*/) {
      const Real q = side.limit.q[i];
      z = z + where(q > Real(-0.5), sigma * fma(q, side.limit.z[i], side.limit.z[i]));
      if (qp.uses[i] & kCap) update(z, side.cap.q[i] < Real(-0.5), sigma * qp.grip[i]);
    });
    update(qp.z[i], mask, z);
    grow(yielded, where(qp.gives_way(i), least * qp.give[i] * v.dz[i] * qp.per_unit[i]));
  }
  yielded = qp.team.max(yielded);
  qp.suspect = qp.suspect || (mask && yielded > Real(kSuspectGive) * qp.length);
  qp.busy = qp.busy && !mask;
}

/// Reads the predicted step, and sets the right-hand side of Mehrotra's corrector.
struct Predict {
  bool careful;

  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    // Every pair has ds/s = −1 − q. So near the solution q is 0 or −1, as the row is active or not.
    Real widest(0.5);
    Real doubt(0);
    Real cross(0);
    for (const int i : qp.each_row()) {
      share_step(qp, i);
      each_pair(qp, i, [&](const Pairs<Real>& pair) {
        const Real q = pair.q[i];
        const Real off_centre = abs(q + Real(0.5));
        widest = max(off_centre, widest);
        const Real unsure = (off_centre - Real(0.5)) * (off_centre - Real(0.5));
        doubt = fma(unsure, unsure, doubt);
        pair.aim[i] = fma(q, q, q);
        cross = fma(pair.s[i] * pair.z[i], pair.aim[i], cross);
      });
    }
    const Real step =
        min(Real(careful ? 1 : kOptimism) * reciprocal(qp.team.max(widest) + Real(0.5)), Real(1));
    const Real kept = Real(1) - step - step * step * over(qp.team.sum(cross), qp.pairs * qp.mu);
    const Real shrink = clip(kept, Real(0), Real(1));

    if (!careful) {
      qp.patience = qp.patience + Real(1);
      const Mask<Real> clear = qp.team.sum(doubt) < Real(kClearEnough);
      const Mask<Real> going = qp.mu > Real(kLeastMu) * qp.first_mu &&
                               qp.mu < Real(kMostMu) * qp.first_mu &&
                               qp.patience < Real(kQuickSteps);
      const Mask<Real> stop = qp.busy && (clear || !going);
      if (any(stop)) stop_at_guess(qp, stop);
      if (!any(qp.busy)) return qp.busy;
    }

    qp.target = shrink * shrink * shrink * qp.mu;
    aim_at(qp, qp.target, step);
    return qp.busy;
  }

 private:
  /// s·z·aim = target − ds·dz. A prediction that could not go far is not trusted as much.
  template <class Qp, class Real>
  PLIANT_INLINE static void aim_at(Qp& qp, Real target, Real step) {
    const Real trust = min(Real(2) * step, Real(1));
    for (const int i : qp.each_row()) {
      each_pair(qp, i, [&](const Pairs<Real>& pair) {
        pair.aim[i] = fma(trust, pair.aim[i], over(target, pair.s[i] * pair.z[i]));
      });
      each_side(qp, i, [&](const Side<Real>& side, Real sigma, Real /*limit*/) {
        Real shift = side.limit.s[i] * side.limit.aim[i];
        if (qp.uses[i] & kCap) shift = fma(-side.cap.s[i], side.cap.aim[i], shift);
        side.offset[i] = side.offset[i] + shift;
        qp.newton.push[i] = fma(sigma * side.weight[i], shift, qp.newton.push[i]);
      });
    }
  }
};

/// Gondzio's corrector: aims the pairs that would leave the middle of the path, on a longer step,
/// halfway back. A warm start has many such pairs.
struct Recentre {
  static constexpr double kStretch = 1.5;  ///< With kExtraStep, how much longer that step is.
  static constexpr double kExtraStep = 0.3;
  static constexpr double kLeastShrink = 0.05;  ///< Of μ.
  static constexpr double kBand = 10;           ///< The middle is within this factor of the target.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    Real fall(1);
    for (const int i : qp.each_row()) {
      share_step(qp, i);
      each_pair(qp, i, [&](const Pairs<Real>& pair) {
        fall = max(max(-pair.q[i], Real(1) + pair.q[i] - pair.aim[i]), fall);
      });
    }
    const Real step = min(Real(kStretch) / qp.team.max(fall) + Real(kExtraStep), Real(1));
    const Real target = max(qp.target, Real(kLeastShrink) * qp.mu);
    const Real least = Real(1 / kBand) * target;
    const Real most = Real(kBand) * target;
    for (const int i : qp.each_row()) {
      each_side(qp, i, [&](const Side<Real>& side, Real sigma, Real /*limit*/) {
        const Pairs<Real>& pair = side.limit;
        const Real now = pair.s[i] * pair.z[i];
        const Real product = now * fma(step, pair.q[i], Real(1)) *
                             fma(step, pair.aim[i] - Real(1) - pair.q[i], Real(1));
        const Real change = Real(0.5) * over(max(-excess(product, least, most), -most), now);
        pair.aim[i] = pair.aim[i] + change;
        side.offset[i] = fma(pair.s[i], change, side.offset[i]);
        qp.newton.push[i] = fma(sigma * side.weight[i], pair.s[i] * change, qp.newton.push[i]);
      });
    }
  }
};

/// A few pairs should not hold all the others back. So a step may go `overshoot` times as far as
/// the first of them allows, and none shrinks to less than `floor` of itself. That leaves a
/// residual for the next step, and can keep the path from converging.
struct Stride {
  double overshoot;
  double floor;
};
inline constexpr Stride kBoldStride{3, 0.1};
inline constexpr Stride kBriskStride{1.2, 0.01};
inline constexpr Stride kSafeStride{1, 0};

/// Takes the corrected step, with one length for x and the rooms and another for the multipliers.
struct Advance {
  bool careful;
  Stride stride;

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Newton<Real>& v = qp.newton;
    Real fall(kToBoundary);
    Real dual_fall(kToBoundary);
    for (const int i : qp.each_row()) {
      share_step(qp, i);
      each_pair(qp, i, [&](const Pairs<Real>& pair) {
        pair.aim[i] = where(pair.z[i] > Real(0), pair.aim[i] - Real(1) - pair.q[i]);
        fall = max(-pair.aim[i], fall);
        dual_fall = max(-pair.q[i], dual_fall);
      });
    }

    const Mask<Real> moves = careful ? qp.refining : qp.busy;  // An inaccurate step is not taken.
    const Real longest(stride.overshoot * kToBoundary);
    const Real floor = Real(stride.floor);
    const Real step = where(moves, min(longest / qp.team.max(fall), Real(1)));
    const Real dual_step = where(moves, min(longest / qp.team.max(dual_fall), Real(1)));

    Real products(0);
    for (const int j : qp.each_variable()) update(qp.x[j], qp.busy, fma(step, v.dx[j], qp.x[j]));
    for (const int i : qp.each_row()) {
      each_pair(qp, i, [&](const Pairs<Real>& pair) {
        pair.s[i] = pair.s[i] * max(fma(step, pair.aim[i], Real(1)), floor);
        pair.z[i] = pair.z[i] * max(fma(dual_step, pair.q[i], Real(1)), floor);
        products = fma(pair.s[i], pair.z[i], products);
      });
      Real z = qp.uses[i] & kEquality ? where(is_equality(qp, i), fma(dual_step, v.dz[i], qp.z[i]))
                                      : Real(0);
      each_side(qp, i, [&](const Side<Real>& side, Real sigma, Real /*limit*/) {
        z = fma(sigma, side.limit.z[i], z);
      });
      update(qp.z[i], qp.busy, z);
    }
    qp.mu = over(qp.team.sum(products), qp.pairs);
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
