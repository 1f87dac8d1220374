// Where the path begins.
#pragma once

#include "kernels/ncp.hpp"
#include "kernels/scaling.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

// The first τ, as a multiple of the distance left.
inline constexpr double kColdTau = 0.35;
inline constexpr double kWarmTau = 1;
inline constexpr double kCarefulTau = 3;

inline constexpr double kUselessDistance = 10;  ///< Of a warm start, relative to `reach`.

/// A start's force is at most this multiple of the objective's: the regularisation follows that.
inline constexpr double kMostForce = 1e8;

inline constexpr double kFarFromTolerance = 1e4;  ///< More than rounding accounts for.

// The regularisation at the start. Float32 cannot resolve less than the quick path's.
inline constexpr double kQuickRho = 1e-6;
inline constexpr double kQuickDelta = 2e-4;
inline constexpr double kCarefulRho = 1e-9;
inline constexpr double kCarefulDelta = 1e-9;

inline constexpr double kShortChain = 100;  ///< The rows that kQuickDelta is stiff enough for.
inline constexpr double kGiveSpread = 30;   ///< How far compliance may move a row's give.

/// The cold start: x as near to zero as the bounds allow, and no multipliers.
template <class Qp>
PLIANT_FN void start_cold(Qp& qp, typename Qp::Truth mask) {
  using Real = typename Qp::Real;
  for (const int j : qp.each_variable()) update(qp.x[j], mask, qp.within_bounds(j, Real(0)));
  for (const int i : qp.each_row()) update(qp.z[i], mask, Real(0));
}

struct StartCold {
  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    qp.busy = qp.chosen;
    start_cold(qp, qp.busy);
  }
};

/// The mean distance to the limits, without those that stand in for infinity.
template <class Qp>
PLIANT_FN auto mean_room(const Qp& qp) {
  using Real = typename Qp::Real;
  Real total(0);
  Real count(0);
  const auto include = [&](int i, Real limit) {
    const Real room = abs(limit - qp.newton.value[i]) * qp.per_unit[i];
    const Mask<Real> counts = qp.grip[i] > Real(0) && room < Real(1e8) * qp.reach;
    total = total + where(counts, room);
    count = count + where(counts, Real(1));
  };
  for (const int i : qp.each_row()) {
    include(i, qp.low[i]);
    include(i, qp.high[i]);
  }
  return over(qp.team.sum(total), qp.team.sum(count));
}

template <class Qp>
PLIANT_FN auto largest_violation(const Qp& qp) {
  using Real = typename Qp::Real;
  Real violation(0);
  for (const int i : qp.each_row()) {
    const Real miss = excess(qp.elastic_value(i), qp.low[i], qp.high[i]);
    grow(violation, where(qp.grip[i] > Real(0), miss * qp.per_unit[i]));
  }
  return qp.team.max(violation);
}

template <class Qp>
PLIANT_FN auto largest_gradient(const Qp& qp) {
  typename Qp::Real gradient(0);
  for (const int j : qp.each_variable()) {
    grow(gradient, qp.stationarity(j, qp.z) * qp.variable_unit(j));
  }
  return qp.team.max(gradient);
}

/// The most that a soft or capped row pushes back with, at this violation.
template <class Qp, class Real>
PLIANT_FN Real largest_penalty(const Qp& qp, Real violation) {
  Real largest(0);
  for (const int i : qp.each_row()) {
    const Real force = min(violation * qp.unit[i] / qp.softness[i], qp.grip[i]) * qp.unit[i];
    grow(largest, where(finite(force), force));
  }
  return qp.team.max(largest);
}

/// How far x is from a solution, as its residuals suggest. It needs the iterate's products.
template <class Qp>
PLIANT_FN auto distance_left(const Qp& qp) {
  return max(largest_violation(qp), largest_gradient(qp) / qp.stiffness);
}

/// Replaces a warm start that is far worse than a cold one. True for those problems.
struct DropUselessStart {
  template <class Qp>
  PLIANT_FN typename Qp::Truth operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real distance = distance_left(qp);
    const Real length = largest_variable(qp, qp.x);
    const Mask<Real> useless =
        qp.busy && !(distance < Real(kUselessDistance) * qp.reach && length < Real(1e4) * qp.reach);
    qp.team.sync();
    start_cold(qp, useless);
    return useless;
  }
};

/// A soft row shows a conflict early, but a chain of k rows needs them k² times as stiff to be met.
/// The number type sets a floor.
template <class Real>
PLIANT_INLINE double quick_delta(int rows) {
  const double chain = max(1.0, rows / kShortChain);
  return max(kQuickDelta / (chain * chain), max(300 * kEpsilon<Real>, kCarefulDelta));
}

/// Puts every pair on the path, at a τ that matches the distance left.
struct StartPath {
  bool careful;
  bool warm;
  bool again = false;  ///< The careful path has failed on this objective before.

  template <class Qp>
  PLIANT_FN void operator()(Qp& qp) const {
    using Real = typename Qp::Real;
    const Real distance = max(distance_left(qp), Real(1e-3) * qp.reach);
    const Mask<Real> near = everywhere<Real>(warm) && largest_multiplier(qp, qp.z) > Real(0);
    Real tau = select(near, Real(kWarmTau), Real(kColdTau)) * distance;
    if (careful) {
      // A start must dominate the solution, but multipliers that start too large may stay so.
      const Real forced = max(largest_violation(qp), Real(1e-3) * qp.reach);
      tau = Real(kCarefulTau) * max(max(forced, qp.reach), Real(0.1) * mean_room(qp));
      Real force = max(largest_gradient(qp), Real(0.1) * qp.curvature * forced);
      // A failure far from the answer that no conflict explains: the rows nearly conflict.
      const Mask<Real> steep = everywhere<Real>(again) &&
                               qp.answer_score > Real(kFarFromTolerance) && !qp.hard_conflict &&
                               !qp.elastic_conflict;
      const Real most = Real(kMostForce) * max(force, qp.slope);
      force = select(steep, most, clip(largest_penalty(qp, forced), force, most));
      qp.stiffness = positive_or(force / tau, Real(1));
    }
    qp.team.sync();  // The bounds' multipliers were read by their variables' members.
    Real pairs(0);
    for (const int i : qp.each_row()) pairs = pairs + start_row(qp, i, tau);
    qp.pairs = qp.team.sum(pairs);
    qp.first_mu = qp.mu = where(qp.pairs > Real(0), tau * tau * qp.stiffness);
    qp.rho = Real(careful || std::is_same_v<Lane<Real>, double> ? kCarefulRho : kQuickRho);
    qp.delta = Real(careful ? kCarefulDelta : quick_delta<Real>(qp.sizes.rows));
    qp.least_mu = qp.least_primal = qp.least_dual = Real(kInfinity);
    qp.least_regularisation = Real(0);
    qp.patience = Real(0);
    for (const int i : qp.each_row()) qp.give[i] = qp.unit[i] * qp.unit[i];
    if (!careful) follow_compliance(qp);
  }

 private:
  /// Returns the number of pairs.
  template <class Qp, class Real>
  PLIANT_INLINE static Real start_row(Qp& qp, int i, Real tau) {
    const Mask<Real> equality = qp.busy && is_equality(qp, i);
    const Mask<Real> sided = qp.busy && !equality && qp.grip[i] > Real(0);
    const Mask<Real> capped = sided && finite(qp.grip[i]);
    qp.uses[i] = (any(sided && finite(qp.high[i])) ? kUpper : 0) |
                 (any(sided && finite(qp.low[i])) ? kLower : 0) | (any(equality) ? kEquality : 0) |
                 (any(capped) ? kCap : 0);

    const Real force_unit = qp.stiffness * qp.per_unit[i];
    const Real value = qp.elastic_value(i);
    Real pairs(0);
    Real z = where(equality, qp.z[i]);
    each_side(qp, i, [&](const Side<Real>& side, Real sigma, Real limit) {
      const Mask<Real> present = sided && finite(limit);
      const Real pushing = max(sigma * qp.z[i], Real(0)) / force_unit;
      const Real room = sigma * (limit - value) * qp.per_unit[i];
      const Split<Real> root = split(room - pushing, tau);
      Real s = root.s * qp.unit[i];
      Real multiplier = root.z * force_unit;
      if (qp.uses[i] & kCap) {
        // The multiplier is squeezed in under its cap, and both pairs keep their product.
        const Real product = s * multiplier;
        const Real per_sum = qp.grip[i] / (multiplier + qp.grip[i]);
        const Real left = qp.grip[i] * per_sum;
        update(multiplier, capped, multiplier * per_sum);
        update(s, capped, product / multiplier);
        side.cap.z[i] = where(present && capped, left);
        side.cap.s[i] = where(present && capped, product / left);
        pairs = pairs + where(present && capped, Real(1));
      }
      side.limit.s[i] = where(present, s);
      side.limit.z[i] = where(present, multiplier);
      z = fma(sigma, side.limit.z[i], z);
      pairs = pairs + where(present, Real(1));
    });
    update(qp.z[i], qp.busy, z);
    return pairs;
  }

  /// Under a conflict, rows end up violated in proportion to their give. If that follows their
  /// compliance, the path leads to the active set of the closest feasible solution.
  template <class Qp>
  PLIANT_FN static void follow_compliance(Qp& qp) {
    using Real = typename Qp::Real;
    Real give(0);
    Real compliance(0);
    for (const int i : share(qp.team, qp.sizes.rows)) {
      const Mask<Real> counts = qp.gives_way(i) && (finite(qp.low[i]) || finite(qp.high[i]));
      give = give + where(counts, qp.give[i]);
      compliance = compliance + where(counts, qp.stated.compliance[i]);
    }
    give = qp.team.sum(give);
    compliance = qp.team.sum(compliance);
    const Real per_compliance = over(give, compliance);
    for (const int i : qp.each_row()) {
      qp.give[i] = clip(qp.stated.compliance[i] * per_compliance,
                        qp.give[i] * Real(1 / kGiveSpread), qp.give[i] * Real(kGiveSpread));
    }
  }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
